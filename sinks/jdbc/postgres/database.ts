import type pg from 'pg';
import { connect, destroy, type Endpoint } from '../../../src/clients/postgres/connect.ts';
import { sqlStateOf } from '../../../src/clients/postgres/errors.ts';
import { COMMIT_DURABLY } from '../../../src/clients/postgres/sql.ts';
import { FatalError, messageOf } from '../../../src/model/errors.ts';
import type { Database, Dialect, TableColumn, TableDescription } from '../database.ts';
import { errorOf, type Fault } from '../errors.ts';
import { constantOf, postgresDialect } from './dialect.ts';

/** By SQLSTATE. The first that fits holds, and no fault means that it may pass. */
const FAULTS: readonly (readonly [RegExp, Fault | undefined])[] = [
  // A table that lacks a replica identity, or whose key is deferrable, stays so.
  [/^55000/, 'other'],
  [/^(08|53|57|40|58|55|25|XX000)/, undefined],
  [/^23505/, 'duplicate'],
  [/^(21|22|23|44|54000|P0)/, 'value'],
  [/^42501/, 'permission'],
  [/^3[DF]/, 'database'],
  [/^42/, 'table'],
  [/./, 'other'],
];

const AT_LOGIN: Readonly<Record<string, Fault>> = {
  TLS_FAILED: 'tls',
  PG_AUTHENTICATION: 'login',
  PG_PERMISSION: 'permission',
  PG_DATABASE_MISSING: 'database',
};

function explain(error: unknown): unknown {
  const state = sqlStateOf(error);
  const fault = state === undefined ? undefined : FAULTS.find(([states]) => states.test(state))?.[1];
  // What a data exception quotes is the row's.
  const message = state?.startsWith('22') ? messageOf(error).replace(/".*"/s, '"…"') : messageOf(error);
  return fault ? errorOf(fault, message) : error;
}

const descriptionOf = (table: string) => `
  SELECT
    (SELECT coalesce(json_agg(json_build_object(
        'name', attname, 'isNullable', NOT attnotnull, 'isGenerated', attgenerated <> '',
        'type', format_type(CASE typtype WHEN 'd' THEN typbasetype ELSE atttypid END, NULL))), '[]')
      FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
      WHERE attrelid = id AND attnum > 0 AND NOT attisdropped) AS columns,
    (SELECT coalesce(json_agg(ARRAY(
        SELECT attname FROM pg_attribute
        WHERE attrelid = id AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1]))), '[]')
      FROM pg_index WHERE indrelid = id AND indisunique AND indpred IS NULL) AS "uniqueKeys"
  FROM to_regclass(${constantOf(table)}) id WHERE id IS NOT NULL`;

export class PostgresDatabase implements Database {
  readonly #endpoint: Endpoint;
  readonly #postgisSchema: string;
  /** The settings last for the transaction, so that they also hold behind a pooler. */
  readonly #begin: readonly string[];
  #client: pg.Client | undefined;
  #isClosed = false;

  constructor(endpoint: Endpoint, timeoutMs: number, postgisSchema: string) {
    this.#endpoint = endpoint;
    this.#postgisSchema = postgisSchema;
    // A session that we have given up on neither waits for locks nor holds them for long.
    const limits = ['statement_timeout', 'idle_in_transaction_session_timeout'].map((name) => `${name} = ${timeoutMs}`);
    this.#begin = [
      'BEGIN',
      ...["timezone = 'UTC'", ...limits].map((setting) => `SET LOCAL ${setting}`),
      COMMIT_DURABLY,
    ];
  }

  async open(): Promise<Dialect> {
    const onClient = (client: pg.Client) => {
      if (this.#isClosed) throw new Error('the connection is closed');
      this.#client = client;
    };
    try {
      await connect(this.#endpoint, { onClient });
    } catch (error) {
      throw error instanceof FatalError ? errorOf(AT_LOGIN[error.code] ?? 'other', error.message) : error;
    }
    return postgresDialect(this.#postgisSchema);
  }

  async describe(table: string): Promise<TableDescription | undefined> {
    const [result] = await this.#query<{ columns: TableColumn[]; uniqueKeys: string[][] }>(descriptionOf(table));
    return result?.rows[0];
  }

  async select(query: string): Promise<Record<string, unknown>[]> {
    return (await this.#query(query)).flatMap(({ rows }) => rows);
  }

  async transact(statements: readonly string[], guard?: string): Promise<number[] | undefined> {
    const run = async (all: readonly string[]) => (all.length > 0 ? this.#query(all.join(';\n')) : []);
    const begin = guard ? [] : this.#begin;
    try {
      if (guard && !(await run([...this.#begin, guard])).at(-1)?.rowCount) {
        await this.#query('ROLLBACK');
        return undefined;
      }
      const results = await run([...begin, ...statements]);
      await this.#query('COMMIT');
      return results.slice(begin.length).map(({ rowCount }) => rowCount ?? 0);
    } catch (error) {
      await this.#query('ROLLBACK').catch(() => this.close());
      throw error;
    }
  }

  close(): void {
    this.#isClosed = true;
    if (this.#client) destroy(this.#client);
  }

  async #query<Row extends pg.QueryResultRow>(sql: string): Promise<pg.QueryResult<Row>[]> {
    if (!this.#client) throw new Error('the sink is not open');
    try {
      // Several statements give an array, whatever the client's types say.
      return [await this.#client.query<Row>(sql)].flat();
    } catch (error) {
      throw explain(error);
    }
  }
}
