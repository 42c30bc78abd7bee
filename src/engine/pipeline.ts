import type { Position } from '../model/position.ts';
import type { ChangeRecord, SinkRecord } from '../model/record.ts';
import type { Output } from '../sources/source.ts';
import { unlessAborted } from './backoff.ts';
import type { Committer } from './committer.ts';
import type { Delivery } from './delivery.ts';
import type { Ledger } from './ledger.ts';

interface PipelineParts {
  readonly encode: (record: ChangeRecord) => SinkRecord;
  readonly ledger: Ledger;
  readonly delivery: Delivery;
  readonly committer: Committer;
  /** Aborted when nothing more will be delivered. */
  readonly halted: AbortSignal;
}

/** The way from a source to delivery. */
export class Pipeline implements Output {
  /** Where the source goes on after a lost connection: all before it is queued here, if not yet delivered. */
  lastMark: Position | undefined;
  readonly #parts: PipelineParts;

  constructor(parts: PipelineParts) {
    this.#parts = parts;
  }

  get isFull(): boolean {
    return this.#parts.delivery.isFull;
  }

  emit(record: ChangeRecord): void {
    const { encode, delivery, ledger } = this.#parts;
    delivery.push(encode(record));
    ledger.issue();
  }

  mark(position: Position): void {
    this.lastMark = position;
    this.#parts.ledger.mark(position);
  }

  async flush(): Promise<void> {
    const { delivery, halted } = this.#parts;
    delivery.dispatch();
    while (delivery.isFull) await unlessAborted(delivery.progress(), halted);
  }

  async checkpoint(): Promise<void> {
    const { delivery, committer, halted } = this.#parts;
    delivery.dispatch();
    while (delivery.unconfirmed > 0) await unlessAborted(delivery.progress(), halted);
    await committer.flush();
  }
}
