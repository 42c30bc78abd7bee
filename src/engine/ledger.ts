import type { Position } from '../model/position.ts';

/** Owns the rule that a position counts only when every record before it is confirmed, in whatever order that came. */
export class Ledger {
  #issued = 0;
  #confirmed = 0;
  /** Confirmed runs beyond a gap: the end of each, by its start. */
  readonly #beyondGap = new Map<number, number>();
  /** Marks that are not safe yet, oldest first: each position, and how many records had been issued before it. */
  #positions: Position[] = [];
  #counts: number[] = [];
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
    } else if (this.#counts.at(-1) === this.#issued) {
      this.#positions[this.#positions.length - 1] = position;
    } else {
      this.#positions.push(position);
      this.#counts.push(this.#issued);
    }
  }

  confirm(first: number, count: number): void {
    this.#beyondGap.set(first, first + count);
    for (let end = this.#beyondGap.get(this.#confirmed); end !== undefined; end = this.#beyondGap.get(end)) {
      this.#beyondGap.delete(this.#confirmed);
      this.#confirmed = end;
    }
    let passed = 0;
    while (passed < this.#counts.length && (this.#counts[passed] as number) <= this.#confirmed) passed++;
    const safe = passed > 0 && this.#positions[passed - 1];
    if (!safe) return;
    this.#positions = this.#positions.slice(passed);
    this.#counts = this.#counts.slice(passed);
    this.#onAdvance(safe, this.#confirmed);
  }
}
