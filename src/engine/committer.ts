import type { Offset, Position } from '../model/position.ts';

/** Storing an offset can itself write to the database's log, which would otherwise chase its own tail. */
const IDLE_INTERVAL_MS = 1000;

interface CommitterOptions {
  readonly intervalMs: number;
  readonly store: (offset: Offset) => Promise<void>;
  readonly onStored: (offset: Offset) => void;
  readonly onFailure: (error: unknown) => void;
}

/** Stores safe positions, one write at a time, and tells the source only afterwards. */
export class Committer {
  readonly #options: CommitterOptions;
  #unstored: Position | undefined;
  #records = 0;
  #hasNewRecords = false;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> = Promise.resolve();
  #queuedWrite: Promise<void> | undefined;

  constructor(options: CommitterOptions) {
    this.#options = options;
  }

  /** The newest safe position, unless it is already on its way to the store. */
  get unstored(): Position | undefined {
    return this.#unstored;
  }

  /** `records` is how many have been confirmed in all. */
  advance(position: Position, records: number): void {
    const { intervalMs, onFailure } = this.#options;
    this.#unstored = position;
    if (records > this.#records && !this.#hasNewRecords) {
      this.#hasNewRecords = true;
      if (intervalMs < IDLE_INTERVAL_MS) this.cancel();
    }
    this.#records = records;
    const delayMs = this.#hasNewRecords ? intervalMs : Math.max(intervalMs, IDLE_INTERVAL_MS);
    this.#timer ??= setTimeout(() => this.flush().catch(onFailure), delayMs);
  }

  /** Resolves once the newest position is stored. */
  flush(): Promise<void> {
    this.#queuedWrite ??= this.#writing.then(() => this.#write());
    this.#writing = this.#queuedWrite;
    return this.#writing;
  }

  cancel(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  async #write(): Promise<void> {
    const offset = this.#unstored?.toOffset();
    this.cancel();
    this.#queuedWrite = undefined;
    this.#unstored = undefined;
    this.#hasNewRecords = false;
    if (!offset) return;
    await this.#options.store(offset);
    this.#options.onStored(offset);
  }
}
