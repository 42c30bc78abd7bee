import { setImmediate } from 'node:timers/promises';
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

/** A source with a backlog makes way this often, so that the sink's replies are read and records die young. */
const RECORDS_PER_TURN = 256;

/** The way from a source to delivery. */
export class Pipeline implements Output {
  /** Where the source goes on after a lost connection: all before it is queued here, if not yet delivered. */
  lastMark: Position | undefined;
  readonly #parts: PipelineParts;
  #sinceFlush = 0;

  constructor(parts: PipelineParts) {
    this.#parts = parts;
  }

  get isFull(): boolean {
    return this.#sinceFlush >= RECORDS_PER_TURN || this.#parts.delivery.isFull;
  }

  emit(record: ChangeRecord): void {
    const { encode, delivery, ledger } = this.#parts;
    delivery.push(encode(record));
    ledger.issue();
    this.#sinceFlush++;
  }

  mark(position: Position): void {
    this.lastMark = position;
    this.#parts.ledger.mark(position);
  }

  async flush(): Promise<void> {
    const { delivery, halted } = this.#parts;
    const hasHadItsTurn = this.#sinceFlush >= RECORDS_PER_TURN;
    this.#sinceFlush = 0;
    delivery.dispatch();
    if (hasHadItsTurn) await setImmediate();
    while (delivery.isFull) await unlessAborted(delivery.progress(), halted);
  }

  async checkpoint(): Promise<void> {
    const { delivery, committer, halted } = this.#parts;
    delivery.dispatch();
    while (delivery.unconfirmed > 0) await unlessAborted(delivery.progress(), halted);
    await committer.flush();
  }
}
