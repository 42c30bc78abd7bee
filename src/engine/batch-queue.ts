import type { SinkLimits } from '../../sinks/sink.ts';
import type { SinkRecord } from '../model/record.ts';

export interface Batch {
  /** The number of its first record. The others follow without a gap. */
  readonly first: number;
  readonly records: readonly SinkRecord[];
  readonly bytes: number;
  readonly keys: readonly string[];
}

/** Cuts waiting records into batches, so that no record can overtake an earlier one with its key. */
export class BatchQueue {
  readonly #limits: SinkLimits;
  /** Unset where the sink's own order is enough. */
  readonly #keysInFlight: Set<string> | undefined;
  #waiting: (SinkRecord | undefined)[] = [];
  #head = 0;
  #taken = 0;

  constructor(limits: SinkLimits) {
    this.#limits = limits;
    this.#keysInFlight = limits.keepsOrder && limits.batchesInFlight === 1 ? undefined : new Set();
  }

  push(record: SinkRecord): void {
    this.#waiting.push(record);
  }

  /** Undefined if nothing waits, or if the next record must wait for its key. */
  take(): Batch | undefined {
    const { batchRecords, batchBytes, keepsOrder } = this.#limits;
    const records: SinkRecord[] = [];
    const keys = new Set<string>();
    let bytes = 0;
    while (records.length < batchRecords && this.#head < this.#waiting.length) {
      const record = this.#waiting[this.#head] as SinkRecord;
      if (records.length > 0 && bytes + record.size > batchBytes) break;
      if (this.#keysInFlight) {
        const key = `${record.topic}\0${record.key?.toString('latin1')}`;
        if (this.#keysInFlight.has(key) || (!keepsOrder && keys.has(key))) break;
        keys.add(key);
      }
      records.push(record);
      bytes += record.size;
      this.#waiting[this.#head++] = undefined;
    }
    if (records.length === 0) return undefined;
    if (this.#head * 2 >= this.#waiting.length) {
      this.#waiting = this.#waiting.slice(this.#head);
      this.#head = 0;
    }
    for (const key of keys) this.#keysInFlight?.add(key);
    const first = this.#taken;
    this.#taken += records.length;
    return { first, records, bytes, keys: [...keys] };
  }

  /** The batch is confirmed, so its keys may go out again. */
  release(batch: Batch): void {
    for (const key of batch.keys) this.#keysInFlight?.delete(key);
  }
}
