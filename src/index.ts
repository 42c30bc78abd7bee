export type { CreateSink, CustomSink } from '../sinks/module/types.ts';
export type { ColumnConversion, ConverterColumn, CreateConverter, CustomConverter } from './capture/converters.ts';
export type { PlainValue } from './model/plain-value.ts';
export type { SinkRecord } from './model/record.ts';
export type { Schema } from './model/schema.ts';
export type {
  CreatePredicate,
  CreateTransform,
  CustomPredicate,
  CustomTransform,
  TransformRecord,
} from './transforms/module/types.ts';
