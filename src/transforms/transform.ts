import type { ChangeRecord } from '../model/record.ts';
import type { Logger } from '../model/reporting.ts';

/** Null drops the record. Records are immutable: a changed one is a copy that keeps `id`, `partition` and `timestamp`. */
export type Transform = (record: ChangeRecord) => ChangeRecord | null;

export interface TransformContext {
  readonly log: Logger;
}
