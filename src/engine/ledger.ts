import type { Position } from '../model/position.ts';

interface Mark {
  /** How many records had been issued when it was made. */
  readonly after: number;
  position: Position;
  next: Mark | undefined;
}

/** Owns the rule that a position counts only when every record before it is confirmed, in whatever order that came. */
export class Ledger {
  #issued = 0;
  #confirmed = 0;
  /** Confirmed runs beyond a gap: the end of each, by its start. */
  readonly #beyondGap = new Map<number, number>();
  #oldest: Mark | undefined;
  #newest: Mark | undefined;
  readonly #onAdvance: (position: Position, records: number) => void;

  /** `onAdvance` gets each position that has become safe, and how many records are confirmed in all. */
  constructor(onAdvance: (position: Position, records: number) => void) {
    this.#onAdvance = onAdvance;
  }

  /** Counts one more record. Records are numbered from 0. */
  issue(): void {
    this.#issued++;
  }

  mark(position: Position): void {
    if (this.#confirmed === this.#issued) {
      this.#onAdvance(position, this.#confirmed);
    } else if (this.#newest?.after === this.#issued) {
      this.#newest.position = position;
    } else {
      const mark = { after: this.#issued, position, next: undefined };
      if (this.#newest) this.#newest.next = mark;
      else this.#oldest = mark;
      this.#newest = mark;
    }
  }

  confirm(first: number, count: number): void {
    this.#beyondGap.set(first, first + count);
    for (let end = this.#beyondGap.get(this.#confirmed); end !== undefined; end = this.#beyondGap.get(end)) {
      this.#beyondGap.delete(this.#confirmed);
      this.#confirmed = end;
    }
    let safe: Position | undefined;
    while (this.#oldest && this.#oldest.after <= this.#confirmed) {
      const passed = this.#oldest;
      safe = passed.position;
      this.#oldest = passed.next;
      // A dead mark in the old generation would otherwise keep all later ones alive through minor collections.
      passed.next = undefined;
    }
    if (!this.#oldest) this.#newest = undefined;
    if (safe) this.#onAdvance(safe, this.#confirmed);
  }
}
