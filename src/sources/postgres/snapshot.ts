import { overrideFor } from '../../capture/snapshot-settings.ts';
import { SnapshotWriter } from '../../capture/snapshot-writer.ts';
import { sqlStateOf } from '../../clients/postgres/errors.ts';
import { identifier, literal, qualified } from '../../clients/postgres/sql.ts';
import { FatalError } from '../../model/errors.ts';
import { tableName } from '../../model/table.ts';
import type { Int64 } from '../../model/value.ts';
import { type CatalogTable, listColumns, listTables, withoutHeirs } from './catalog.ts';
import { parseXidSnapshot } from './lsn.ts';
import type { Overlap } from './replay.ts';
import type { Run } from './run.ts';
import type { Session } from './session.ts';
import { readRows } from './snapshot-rows.ts';
import { Occasion } from './source-block.ts';
import { TableDecoder } from './table-decoder.ts';
import { Tables } from './tables.ts';

const BEGIN = 'BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY';
const NO_SUCH_TABLE = ['42P01', '3F000'];

/** The captured tables that a snapshot reads, in order, under the names that the stream will use. */
export function tablesToRead({ capture }: Run, tables: Tables, published: ReadonlySet<number>): CatalogTable[] {
  const senders = tables.senders(({ oid }) => published.has(oid)).filter((table) => tables.capturedAs(table));
  const named = (table: CatalogTable) => tables.capturedAs(table) ?? table;
  // A query of the user's for a partitioned table reads all its partitions at once.
  const units = senders.map((table) => (overrideFor(capture.settings.snapshot, named(table)) ? named(table) : table));
  return capture.filters.inSnapshotOrder([...new Set(units)], named, capture.settings.snapshot.tables);
}

/** Refuses a snapshot that could not see every row, before a slot is made for it. */
export function requireAccess(tables: readonly CatalogTable[], user: string): void {
  const closed = tables.filter(({ isReadable }) => !isReadable);
  if (closed.length > 0) {
    const schemas = [...new Set(closed.map(({ schema }) => identifier(schema)))].join(', ');
    const role = identifier(user);
    throw new FatalError(
      'PG_PERMISSION',
      `The snapshot may not read ${closed.map(tableName).join(', ')}.`,
      `Exclude what is not wanted, or run: GRANT USAGE ON SCHEMA ${schemas} TO ${role}; ` +
        `GRANT SELECT ON ${closed.map(qualified).join(', ')} TO ${role};`,
    );
  }
  const hiding = tables.filter(({ hidesRows }) => hidesRows);
  if (hiding.length === 0) return;
  throw new FatalError(
    'PG_ROW_SECURITY',
    `Row security would hide rows of ${hiding.map(tableName).join(', ')} from the snapshot.`,
    `Run: ALTER ROLE ${identifier(user)} BYPASSRLS; or exclude the table.`,
  );
}

/** Reads every captured table in one transaction, and copes with migrations that run meanwhile. */
export class Snapshot {
  readonly #run: Run;
  readonly #session: Session;
  readonly #writer: SnapshotWriter;
  readonly #readWhole = new Set<number>();
  readonly #done = new Set<string>();
  #xids = { xmin: 0, xmax: 0 };

  constructor(run: Run, session: Session) {
    this.#run = run;
    this.#session = session;
    this.#writer = new SnapshotWriter(run.capture.emitter);
    run.capture.emitter.muted = false;
  }

  /** Without an exported snapshot it sees the present, which is ahead of the slot. */
  async begin(exported: string | null): Promise<void> {
    const adopt = exported ? `SET TRANSACTION SNAPSHOT ${literal(exported)};` : '';
    const { xids } = await this.#session.one<{ xids: string }>(
      'starting the snapshot',
      `${BEGIN}; ${adopt} SELECT txid_current_snapshot()::text AS xids`,
    );
    this.#xids = parseXidSnapshot(xids);
  }

  async read(published: ReadonlySet<number>, lsn: Int64): Promise<Overlap> {
    const { capture, progress } = this.#run;
    const occasion = new Occasion(this.#xids.xmax, Date.now() * 1000, undefined);
    capture.log.info('Snapshot started.');
    try {
      // The stream still starts at the slot, so reading the rest as of a later time misses nothing.
      while (!(await this.#readRemaining(published, occasion, lsn))) {
        await this.#session.query('starting the snapshot', `ROLLBACK; ${BEGIN}`);
      }
      this.#writer.end();
    } finally {
      progress.end();
    }
    capture.log.info(`Snapshot read ${this.#writer.rows} rows.`);
    return { xmin: this.#xids.xmin, oids: this.#readWhole };
  }

  /** Returns false at a table that a migration has changed since the transaction began. */
  async #readRemaining(published: ReadonlySet<number>, occasion: Occasion, lsn: Int64): Promise<boolean> {
    const { capture, progress } = this.#run;
    const { locking, lockTimeoutMs } = capture.settings.snapshot;
    const tables = new Tables(await listTables(this.#session), capture.filters);
    const identity = (table: CatalogTable) => `${table.oid} ${tableName(table)}`;
    const units = tablesToRead(this.#run, tables, published).filter((unit) => !this.#done.has(identity(unit)));
    const leaves = units.flatMap((unit) => tables.leavesOf(unit));
    const expectedRows = leaves.reduce((sum, { estimatedRows }) => sum + estimatedRows, this.#writer.rows);
    if (locking === 'shared') {
      const locks = `SET LOCAL lock_timeout = ${lockTimeoutMs}; ${units.map(lock).join('')} SET LOCAL lock_timeout = 0`;
      if (!(await this.#tryLocking('locking the tables', locks))) return false;
    }
    for (const unit of units) {
      if (!(await this.#lockUnchanged(unit))) {
        capture.log.warn(`${tableName(unit)} was altered or dropped during the snapshot, which goes on as of now.`);
        return false;
      }
      const id = tables.capturedAs(unit) ?? unit;
      const onRows = () => progress.update(tableName(id), this.#writer.rows, expectedRows);
      await this.#readTable(unit, id, { occasion, lsn, onRows });
      this.#done.add(identity(unit));
      // Frees the lock, so that a migration waits for one table's read at most.
      await this.#session.query('unlocking a table', 'ROLLBACK TO unlocked; RELEASE unlocked');
    }
    return true;
  }

  /** A table that was rewritten or truncated would look empty, and an altered one would not match its description. */
  async #lockUnchanged(table: CatalogTable): Promise<boolean> {
    const doing = `waiting for a lock on ${tableName(table)}`;
    if (!(await this.#tryLocking(doing, `SAVEPOINT unlocked; ${lock(table)}`))) return false;
    const catalog = await this.#run.connections.shared('catalog');
    const [then, now] = await Promise.all([fingerprint(this.#session, table), fingerprint(catalog, table)]);
    return now !== null && then === now;
  }

  async #tryLocking(doing: string, sql: string): Promise<boolean> {
    try {
      await this.#session.query(doing, sql, 0);
      return true;
    } catch (error) {
      if (NO_SUCH_TABLE.includes(sqlStateOf(error) ?? '')) return false;
      throw error;
    }
  }

  async #readTable(
    table: CatalogTable,
    id: CatalogTable,
    { occasion, lsn, onRows }: { occasion: Occasion; lsn: Int64; onRows: () => void },
  ): Promise<void> {
    const { capture, types, blocks } = this.#run;
    const columns = await listColumns(this.#session, table.oid);
    await types.registry.load(this.#session, columns);
    const decoder = new TableDecoder({ id, columns, inSnapshot: true }, types, capture);
    const override = overrideFor(capture.settings.snapshot, id);
    const selected = decoder.usedCells.map((cell) => identifier(columns[cell]?.name ?? ''));
    this.#writer.startTable(decoder.table, (marker) => ({ source: blocks.make(id, occasion, lsn, marker) }));
    const sql = override ?? `SELECT ${selected.join(', ')} FROM ${withoutHeirs(table)}`;
    await readRows(this.#run, this.#session, { sql, decoder, onRow: (row) => this.#writer.add(row), onRows });
    if (!override) this.#readWhole.add(table.oid);
  }
}

/** Takes the same lock as `LOCK … IN ACCESS SHARE MODE`, but a grant on some columns is enough for it. */
function lock(table: CatalogTable): string {
  return `SELECT FROM ${withoutHeirs(table)} LIMIT 0;`;
}

/** The storage and columns of a table and its partitions, as a session's snapshot sees them. Null if it has another name. */
async function fingerprint(session: Session, { oid, schema, name }: CatalogTable): Promise<string | null> {
  const { text } = await session.one<{ text: string | null }>(
    'describing a table',
    `WITH RECURSIVE tree (oid) AS (
       SELECT c.oid FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
       WHERE c.oid = ${oid} AND c.relname = ${literal(name)} AND n.nspname = ${literal(schema)}
       UNION ALL
       SELECT c.oid FROM tree JOIN pg_catalog.pg_inherits i ON i.inhparent = tree.oid
       JOIN pg_catalog.pg_class c ON c.oid = i.inhrelid AND c.relispartition
     )
     SELECT string_agg(concat_ws(' ', c.oid, c.relfilenode, a.attnum, a.attname, a.atttypid), ',' ORDER BY c.oid, a.attnum) AS text
     FROM tree JOIN pg_catalog.pg_class c USING (oid) JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid`,
  );
  return text;
}
