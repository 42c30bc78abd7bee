import type { Schema } from '../../../model/schema.ts';
import type { Value } from '../../../model/value.ts';

/** How one Postgres type appears in events. Snapshot and stream share it. */
export interface TypeMapping {
  /** Not optional: the column decides that. */
  readonly schema: Schema;
  /** Reads the text that Postgres prints. Throws `Unconvertible` if the schema cannot hold the value. */
  readonly decode: (text: string) => Value;
  /** What Debezium puts in a required column that the log leaves out. */
  readonly zero: Value;
  /** Stands for a large value that an update left alone. Types that are never large need none. */
  readonly placeholder?: (bytes: Buffer) => Value;
  /** Whether the schema knows all of a value: an enum may have gained a label. */
  readonly knows?: ((text: string) => boolean) | undefined;
}
