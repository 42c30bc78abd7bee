import type { Filters } from '../../capture/filters.ts';
import type { CatalogTable } from './catalog.ts';

/** The database's tables with their partition trees, as the filters see them. */
export class Tables {
  readonly all: readonly CatalogTable[];
  readonly #byOid: ReadonlyMap<number, CatalogTable>;
  readonly #filters: Filters;

  constructor(all: readonly CatalogTable[], filters: Filters) {
    this.all = all;
    this.#byOid = new Map(all.map((table) => [table.oid, table]));
    this.#filters = filters;
  }

  get(oid: number): CatalogTable | undefined {
    return this.#byOid.get(oid);
  }

  /** Nearest first. */
  ancestors(table: CatalogTable): CatalogTable[] {
    const parent = this.#byOid.get(table.parentOid ?? 0);
    return parent ? [parent, ...this.ancestors(parent)] : [];
  }

  /**
   * The table whose name its events bear: itself, or else a parent that the include list names.
   * Naming a partitioned table thus captures its rows, although the log names the partitions.
   */
  capturedAs(table: CatalogTable): CatalogTable | undefined {
    const candidates = this.#filters.namesTables ? [table, ...this.ancestors(table)] : [table];
    return candidates.find((candidate) => this.#filters.includesTable(candidate));
  }

  /** Partitions that are captured only because their parent is named. */
  get capturedThroughParent(): CatalogTable[] {
    return this.capturedLeaves.filter((table) => this.capturedAs(table) !== table);
  }

  /** Captured tables that hold rows themselves. */
  get capturedLeaves(): CatalogTable[] {
    return this.all.filter((table) => !table.isPartitioned && this.capturedAs(table));
  }

  /** The tables that the log's changes name, given which are published: a published parent speaks for all below it. */
  senders(isPublished: (table: CatalogTable) => boolean): CatalogTable[] {
    return this.all.filter(
      (table) => (!table.isPartitioned || isPublished(table)) && !this.ancestors(table).some(isPublished),
    );
  }

  capturedSenders(published: ReadonlySet<number>): CatalogTable[] {
    return this.senders(({ oid }) => published.has(oid)).filter((table) => this.capturedAs(table));
  }

  leavesOf(table: CatalogTable): CatalogTable[] {
    if (!table.isPartitioned) return [table];
    return this.all.filter(({ parentOid }) => parentOid === table.oid).flatMap((child) => this.leavesOf(child));
  }

  /** Whether publishing its updates and deletes is safe: every partition needs an identity of its own. */
  hasIdentity(table: CatalogTable): boolean {
    const leaves = this.leavesOf(table);
    return leaves.length > 0 ? leaves.every((leaf) => leaf.hasIdentity) : table.hasIdentity;
  }
}
