export type { CreateSink, CustomSink } from '../sinks/module/types.ts';
export type { SinkRecord } from './model/record.ts';
