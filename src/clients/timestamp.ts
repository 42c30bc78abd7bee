import type { SinkRecord } from '../model/record.ts';

/** The time that a transform gave the record, unless it is before 1970, which no broker can store. */
export function timestampOf({ timestamp }: SinkRecord): number | undefined {
  return timestamp !== undefined && timestamp >= 0 ? Math.floor(timestamp) : undefined;
}
