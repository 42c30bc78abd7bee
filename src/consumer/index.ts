// `tailrace/events`: for programs that read events. It loads nothing of the server.
export { Decimal } from '../model/decimal.ts';
export { type DecodeOptions, decode, decodeEvent, type Message } from './decode.ts';
export type {
  ChangeEvent,
  Heartbeat,
  MySqlSource,
  Operation,
  PostgresSource,
  Row,
  Source,
  TransactionBlock,
  TransactionMarker,
} from './envelope.ts';
export { PreciseDate } from './precise-date.ts';
export type { ColumnType, JsonSchema } from './schema.ts';
