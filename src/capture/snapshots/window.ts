import type { Value } from '../../model/value.ts';
import type { CapturedTable, Row } from '../captured-table.ts';

/** Until the chunk has come, every changed key must be kept. Past this many, the chunk is read again instead. */
const MOST_KEYS = 100_000;

/** What the stream has said of a key: that it needs nothing more, or its columns but for those that the log left out. */
type Known = 'all' | ReadonlyMap<string, Value>;

/** Watches the stream from before a chunk is read until it is emitted, so that no row overwrites a newer change. */
export class Window {
  hasOverflowed = false;
  readonly #name: string;
  readonly #surrogateKey: string | undefined;
  readonly #changed = new Map<string, Known>();
  #keys: readonly (string | undefined)[] = [];
  #wanted: ReadonlySet<string | undefined> | undefined;
  #isTruncated = false;

  constructor(name: string, surrogateKey: string | undefined) {
    this.#name = name;
    this.#surrogateKey = surrogateKey;
  }

  /** A truncate has neither row. */
  see(table: CapturedTable, before: Row | null, after: Row | null): void {
    if (table.name !== this.#name || this.hasOverflowed) return;
    const row = after ?? before;
    this.#isTruncated ||= !row;
    const key = row && this.#keyOf(table, row);
    if (!key || this.#wanted?.has(key) === false) return;
    const earlier = this.#changed.get(key);
    if (earlier !== 'all') this.#changed.set(key, after ? knownOf(table, after, earlier) : 'all');
    this.hasOverflowed = !this.#wanted && this.#changed.size > MOST_KEYS;
  }

  /** From now on, only these rows' keys matter. */
  narrow(table: CapturedTable, rows: readonly Row[]): void {
    this.#keys = rows.map((row) => this.#keyOf(table, row));
    this.#wanted = new Set(this.#keys);
  }

  /** The rows given to `narrow` that the stream has not sent. One that it sent with a value left out is made whole. */
  survivors(table: CapturedTable, rows: readonly Row[]): Row[] {
    if (this.#isTruncated) return [];
    return rows.flatMap((row, index) => {
      const known = this.#changed.get(this.#keys[index] ?? '');
      if (known === undefined) return [row];
      if (known === 'all') return [];
      return [table.columns.map(({ name }, place) => (known.has(name) ? known.get(name) : row[place]) ?? null)];
    });
  }

  #keyOf(table: CapturedTable, row: Row): string | undefined {
    if (table.keyColumns.length > 0) return table.keyColumns.map((place) => textOf(row[place])).join('\0');
    const place = table.columns.findIndex(({ name }) => name === this.#surrogateKey);
    return place < 0 || row[place] === null ? undefined : textOf(row[place]);
  }
}

function knownOf(table: CapturedTable, row: Row, earlier: ReadonlyMap<string, Value> | undefined): Known {
  const known = new Map(earlier);
  for (const [place, { name, placeholder }] of table.columns.entries()) {
    if (placeholder === null || row[place] !== placeholder) known.set(name, row[place] ?? null);
  }
  return table.columns.every(({ name }) => known.has(name)) ? 'all' : known;
}

/** Numbers and text look alike, so that a key still matches after a migration has changed its type. */
function textOf(value: Value | undefined): string {
  if (typeof value !== 'object') return `=${value}`;
  return JSON.stringify(value, (_, part: unknown) =>
    typeof part === 'bigint' ? String(part) : part instanceof Map ? [...part] : part,
  );
}
