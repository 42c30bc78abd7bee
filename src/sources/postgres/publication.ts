import type { Capture } from '../../capture/capture.ts';
import { sqlStateOf } from '../../clients/postgres/errors.ts';
import { identifier, literal } from '../../clients/postgres/sql.ts';
import { FatalError } from '../../model/errors.ts';
import { tableName } from '../../model/table.ts';
import { type CatalogTable, withoutHeirs } from './catalog.ts';
import { identitySql, runBriefly } from './replica-identity.ts';
import type { Session } from './session.ts';
import type { ReplicationSettings } from './settings.ts';
import type { Tables } from './tables.ts';

/** Marks a companion as ours. Released databases hold this text, so it never changes. */
const COMPANION_COMMENT = 'Tailrace: inserts and truncates, for tables that have no replica identity';
/** Lets `tailrace teardown` know the main publication as ours. It never changes either. */
const MAIN_COMMENT = 'Made by Tailrace';
const NOT_ALLOWED = ['42501', '25006'];

export interface PublicationRow {
  readonly name: string;
  readonly isForAllTables: boolean;
  readonly viaRoot: boolean;
  readonly isOurs: boolean;
  readonly mayDrop: boolean;
  readonly operations: readonly string[];
  /** Tables that were added by name. */
  readonly members: readonly number[];
}

export interface Publications {
  readonly main: PublicationRow;
  /**
   * Publishing the updates of a table that has no replica identity makes Postgres refuse them. Such tables are
   * therefore kept out of the main publication, and this one sends their inserts.
   */
  readonly companion: PublicationRow | undefined;
}

/** Finds, makes and maintains the publication, without ever making the application's own writes fail. */
export class Publisher {
  readonly #session: Session;
  readonly #settings: ReplicationSettings;
  readonly #capture: Capture;
  readonly #companionName: string;

  constructor(session: Session, settings: ReplicationSettings, capture: Capture) {
    this.#session = session;
    this.#settings = settings;
    this.#capture = capture;
    this.#companionName = `${Buffer.from(settings.publication)
      .subarray(0, 55)
      .toString()
      .replace(/\uFFFD$/, '')}_inserts`;
  }

  #list(): Promise<PublicationRow[]> {
    const { publication } = this.#settings;
    return this.#session.query<PublicationRow>(
      'looking for the publication',
      `SELECT pubname AS name, puballtables AS "isForAllTables",
         coalesce((to_jsonb(p) ->> 'pubviaroot')::bool, false) AS "viaRoot",
         obj_description(p.oid, 'pg_publication') IS NOT DISTINCT FROM ${literal(MAIN_COMMENT)} AS "isOurs",
         pg_has_role(pubowner, 'USAGE') AS "mayDrop",
         array_remove(ARRAY[CASE WHEN pubinsert THEN 'c' END, CASE WHEN pubupdate THEN 'u' END,
           CASE WHEN pubdelete THEN 'd' END, CASE WHEN pubtruncate THEN 't' END], NULL) AS operations,
         ARRAY(SELECT prrelid FROM pg_catalog.pg_publication_rel WHERE prpubid = p.oid) AS members
       FROM pg_catalog.pg_publication p
       WHERE pubname IN (${literal(publication)}, ${literal(publication.toLowerCase())})
         OR pubname = ${literal(this.#companionName)} AND obj_description(p.oid, 'pg_publication') = ${literal(COMPANION_COMMENT)}`,
    );
  }

  async find(): Promise<Publications | undefined> {
    const { publication } = this.#settings;
    const rows = await this.#list();
    const named = (name: string) => rows.find((row) => row.name === name);
    // A name that was not quoted when the publication was made is in lower case.
    const main = named(publication) ?? named(publication.toLowerCase());
    return main && { main, companion: named(this.#companionName) };
  }

  async create(tables: Tables): Promise<void> {
    const { publication, publicationMode: mode } = this.#settings;
    const viaRoot = this.#settings.viaRoot || this.#capturesOnlyParents(tables);
    const name = identifier(publication);
    const wanted = this.#wanted(tables, viaRoot);
    if (mode === 'disabled') {
      const sql = `CREATE PUBLICATION ${name}${forTables(wanted.safe)}${viaRoot ? ' WITH (publish_via_partition_root = true)' : ''};`;
      const cause = `The publication ${publication} does not exist. None is made under publication.autocreate.mode=disabled, or by tailrace tail.`;
      throw new FatalError('PG_PUBLICATION', cause, `Run: ${sql}`);
    }
    const options = [
      ...(viaRoot ? ['publish_via_partition_root = true'] : []),
      // Otherwise the stream would lack columns that the snapshot has.
      ...(this.#session.facts.version >= 180_000 ? ['publish_generated_columns = stored'] : []),
    ];
    const create = (whose: string, scope: string, all: string[]) =>
      `CREATE PUBLICATION ${whose}${scope}${all.length > 0 ? ` WITH (${all.join(', ')})` : ''};`;
    const isAll = mode === 'all_tables';
    const endangered = tables.all.some((table) => !table.isPartitioned && table.isLogged && !table.hasIdentity);
    const needsCompanion = isAll ? endangered : mode === 'filtered' && wanted.keyless.length > 0;
    const scope = mode === 'no_tables' ? '' : isAll && !endangered ? ' FOR ALL TABLES' : forTables(wanted.safe);
    const statements = [create(name, scope, options), `COMMENT ON PUBLICATION ${name} IS ${literal(MAIN_COMMENT)};`];
    const companion = identifier(this.#companionName);
    // With the main publication missing, all that can be listed is a companion that we left behind.
    if ((await this.#list()).length > 0) statements.push(`DROP PUBLICATION ${companion};`);
    if (needsCompanion) {
      statements.push(
        create(companion, isAll ? ' FOR ALL TABLES' : forTables(wanted.keyless), [
          "publish = 'insert, truncate'",
          ...options,
        ]),
        `COMMENT ON PUBLICATION ${companion} IS ${literal(COMPANION_COMMENT)};`,
      );
    }
    await this.#run('making the publication', statements);
    this.#capture.log.info(
      `Made the publication ${publication}${needsCompanion ? ` and its companion ${this.#companionName}` : ''}.`,
    );
  }

  /** Brings a publication that lists its tables in line with the filters. Returns the tables that were added. */
  async update({ main, companion }: Publications, tables: Tables): Promise<CatalogTable[]> {
    const isFiltered = this.#settings.publicationMode === 'filtered';
    const followsTables = isFiltered || (companion?.isForAllTables && this.#settings.publicationMode === 'all_tables');
    if (main.isForAllTables || !followsTables) return [];
    const { safe, keyless } = this.#wanted(tables, main.viaRoot);
    const isIn = (publication: PublicationRow, table: CatalogTable) =>
      [table, ...tables.ancestors(table)].some(({ oid }) => publication.members.includes(oid));
    const change = (publication: PublicationRow, add: CatalogTable[], keep: CatalogTable[]) => {
      const alter = `ALTER PUBLICATION ${identifier(publication.name)}`;
      const isNeeded = (member: CatalogTable) =>
        keep.some((table) => table === member || tables.ancestors(table).includes(member));
      const drop = tables.all.filter(
        (table) => isFiltered && publication.members.includes(table.oid) && !isNeeded(table),
      );
      // Adding and dropping, rather than setting the list, keeps the row filters and column lists of those that stay.
      return [
        ...(add.length > 0 ? [`${alter} ADD TABLE ${tableList(add)};`] : []),
        ...(drop.length > 0 ? [`${alter} DROP TABLE ${tableList(drop)};`] : []),
      ];
    };

    const added = safe.filter((table) => !isIn(main, table));
    const unsent = keyless.filter(
      (table) => !isIn(main, table) && !(companion && (companion.isForAllTables || isIn(companion, table))),
    );
    if (unsent.length > 0 && !companion) {
      // A companion made now would not exist for the log that the slot has yet to decode.
      throw new FatalError(
        'PG_PUBLICATION',
        `Adding ${unsent.map(tableName).join(', ')} to the publication would make Postgres refuse the application's ` +
          'updates and deletes there, for lack of a replica identity.',
        `Add a primary key, exclude the table, or run: ${unsent.map((table) => identitySql(table)).join(' ')}`,
      );
    }
    const statements = [
      ...change(main, added, [...safe, ...keyless]),
      ...(companion ? change(companion, unsent, keyless) : []),
    ];
    if (statements.length > 0) await this.#run('updating the publication', statements);
    return [...added, ...unsent].filter((table) => tables.leavesOf(table).some((leaf) => tables.capturedAs(leaf)));
  }

  /** Then the log had better name the parents, because only it knows whose partition a table was at the time. */
  #capturesOnlyParents(tables: Tables): boolean {
    const partitions = tables.capturedLeaves.filter(({ parentOid }) => parentOid !== null);
    const hasRootAsName = (table: CatalogTable) => tables.capturedAs(table)?.parentOid === null;
    return this.#session.facts.version >= 130_000 && partitions.length > 0 && partitions.every(hasRootAsName);
  }

  /** The tables that a publication should list, apart by whether their updates can be published. */
  #wanted(tables: Tables, viaRoot: boolean): { safe: CatalogTable[]; keyless: CatalogTable[] } {
    // A table that is not captured today may be renamed to one that is.
    const takesAll = this.#settings.publicationMode === 'all_tables';
    const captured = new Set(tables.all.filter((table) => table.isLogged && (takesAll || tables.capturedAs(table))));
    const speaksForPartitions = (table: CatalogTable) => {
      // Listing a parent covers partitions that are made later, which is safe if they inherit its key. Postgres 12 cannot.
      const isListable = table.isPartitioned && this.#session.facts.version >= 130_000;
      const passesOnIdentity = table.identity === 'd' && table.hasIdentity && tables.hasIdentity(table);
      return captured.has(table) && isListable && (viaRoot || passesOnIdentity);
    };
    const listed = tables.senders(speaksForPartitions).filter((table) => captured.has(table));
    return {
      safe: listed.filter((table) => tables.hasIdentity(table)),
      keyless: listed.filter((table) => !tables.hasIdentity(table)),
    };
  }

  async #run(doing: string, statements: readonly string[]): Promise<void> {
    try {
      await runBriefly(this.#session, doing, statements.join(' '));
    } catch (error) {
      const state = sqlStateOf(error) ?? '';
      if (!(error instanceof FatalError) || ![...NOT_ALLOWED, '0A000'].includes(state)) throw error;
      const remedy = `Have a role that may do so run this on the primary:\n${statements.join('\n')}`;
      throw new FatalError(state === '42501' ? 'PG_PERMISSION' : 'PG_PUBLICATION', error.message, remedy);
    }
  }
}

function forTables(tables: readonly CatalogTable[]): string {
  return tables.length > 0 ? ` FOR TABLE ${tableList(tables)}` : '';
}

function tableList(tables: readonly CatalogTable[]): string {
  return tables.map(withoutHeirs).join(', ');
}
