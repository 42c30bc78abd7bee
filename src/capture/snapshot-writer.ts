import type { CapturedTable, Row } from './captured-table.ts';
import type { Emitter, Origin } from './emitter.ts';

export type SnapshotMarker = 'first' | 'first_in_data_collection' | 'true' | 'last_in_data_collection' | 'last';

/** Makes the origin of a table's rows that bear a marker. */
type OriginOf = (marker: SnapshotMarker) => Origin;

interface TableInProgress {
  readonly table: CapturedTable;
  readonly originOf: OriginOf;
  readonly ordinary: Origin;
}

/** Emits a snapshot's rows with their `source.snapshot` markers. It stays one row behind, to know which is last. */
export class SnapshotWriter {
  rows = 0;
  readonly #emitter: Emitter;
  #firstTable: string | undefined;
  #current: TableInProgress | undefined;
  #held: Row | undefined;
  #heldIn: TableInProgress | undefined;
  #heldMarker: SnapshotMarker = 'true';

  constructor(emitter: Emitter) {
    this.#emitter = emitter;
  }

  /** The partitions of one table may follow each other under the same name. */
  startTable(table: CapturedTable, originOf: OriginOf): void {
    this.#firstTable ??= table.name;
    this.#current = { table, originOf, ordinary: originOf('true') };
  }

  add(row: Row): void {
    const name = this.#current?.table.name;
    const startsTable = name !== this.#heldIn?.table.name;
    const marker = startsTable && this.#heldMarker !== 'first' ? 'last_in_data_collection' : this.#heldMarker;
    const held = this.#held;
    const heldIn = this.#heldIn;
    this.#held = row;
    this.#heldIn = this.#current;
    this.#heldMarker = !startsTable ? 'true' : name === this.#firstTable ? 'first' : 'first_in_data_collection';
    this.rows++;
    this.#emit(held, heldIn, marker);
  }

  end(): void {
    this.#emit(this.#held, this.#heldIn, 'last');
  }

  #emit(row: Row | undefined, from: TableInProgress | undefined, marker: SnapshotMarker): void {
    if (row && from) this.#emitter.read(from.table, row, marker === 'true' ? from.ordinary : from.originOf(marker));
  }
}
