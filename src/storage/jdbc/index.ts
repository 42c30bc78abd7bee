import { randomUUID } from 'node:crypto';
import type pg from 'pg';
import { connect, destroy } from '../../clients/postgres/connect.ts';
import { explain, sqlStateOf } from '../../clients/postgres/errors.ts';
import type { Values } from '../../config/setting.ts';
import { FatalError, PassingError } from '../../model/errors.ts';
import type { OffsetStore, OffsetStorePlugin } from '../offset-store.ts';
import { jdbcSettings } from './settings.ts';

const TIMEOUT_MS = 20_000;
const READ_ONLY = '25006';

/** Replaces its own row only, so that several servers can share the table. */
class JdbcOffsetStore implements OffsetStore {
  readonly description: string;
  readonly table: string;
  readonly #settings: Values<typeof jdbcSettings>;
  #client: pg.Client | undefined;

  constructor(settings: Values<typeof jdbcSettings>) {
    this.table = settings.table;
    this.description = `the table ${settings.table}`;
    this.#settings = settings;
  }

  open(): Promise<ReadonlyMap<string, string>> {
    return this.#read('COMMIT');
  }

  peek(): Promise<ReadonlyMap<string, string>> {
    return this.#read('ROLLBACK');
  }

  #read(end: 'COMMIT' | 'ROLLBACK'): Promise<ReadonlyMap<string, string>> {
    const { create, select } = this.#settings;
    return this.#use(async (client) => {
      // Servers that start together take turns, or both would try to make the table.
      await client.query('BEGIN');
      await client.query('SELECT pg_advisory_xact_lock(hashtext($1))', [this.table]);
      const exists = await client.query('SELECT WHERE to_regclass($1) IS NOT NULL', [this.table]);
      if (exists.rowCount === 0) await client.query(this.#sql(create));
      await client.query('SAVEPOINT probe');
      await this.#replace(client, randomUUID(), '{}');
      await client.query('ROLLBACK TO probe');
      const { rows } = await client.query<{ offset_key: string; offset_val: string | null }>(this.#sql(select));
      await client.query(end);
      return new Map(rows.flatMap((row) => (row.offset_val === null ? [] : [[row.offset_key, row.offset_val]])));
    });
  }

  write(key: string, value: string | null): Promise<void> {
    return this.#use(async (client) => {
      // The slot moves as soon as this returns, so the commit must be on disk whatever the role's own setting.
      await client.query(
        "BEGIN; SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'",
      );
      await this.#replace(client, key, value);
      await client.query('COMMIT');
    });
  }

  async close(): Promise<void> {
    if (this.#client) destroy(this.#client);
    this.#client = undefined;
  }

  async #replace(client: pg.Client, key: string, value: string | null): Promise<void> {
    let parameter = 0;
    const insert = this.#sql(this.#settings.insert).replace(/'[^']*'|"[^"]*"|\?/g, (found) =>
      found === '?' ? `$${++parameter}` : found,
    );
    await client.query(`DELETE FROM ${this.table} WHERE offset_key = $1`, [key]);
    if (value !== null) await client.query(insert, [randomUUID(), key, value, new Date().toISOString(), 1]);
  }

  #sql(template: string): string {
    return template.replaceAll('%s', () => this.table);
  }

  async #use<T>(action: (client: pg.Client) => Promise<T>): Promise<T> {
    const { url, user = url.user ?? '', password = url.password } = this.#settings;
    const deadline = setTimeout(() => this.close(), TIMEOUT_MS);
    try {
      const onClient = (client: pg.Client) => {
        this.#client = client;
      };
      return await action(this.#client ?? (await connect({ ...url, user, password }, { onClient })));
    } catch (error) {
      await this.close();
      const failure = explain(error, 'storing offsets');
      const cause = `The offsets in ${this.description} cannot be used. ${failure.message}`;
      // A primary that has just become a standby is read-only until its address follows.
      if (!(failure instanceof FatalError) || sqlStateOf(failure) === READ_ONLY) throw new PassingError(cause);
      throw new FatalError('OFFSETS_UNAVAILABLE', cause, failure.remedy);
    } finally {
      clearTimeout(deadline);
    }
  }
}

export const plugin: OffsetStorePlugin = {
  sections: [jdbcSettings],
  configure(configuration) {
    const settings = configuration.read(jdbcSettings);
    return () => new JdbcOffsetStore(settings);
  },
};
