import { randomUUID } from 'node:crypto';
import type { Values } from '../../config/setting.ts';
import { FatalError, PassingError } from '../../model/errors.ts';
import type { OffsetStore, OffsetStorePlugin } from '../offset-store.ts';
import { JdbcTable } from './jdbc-table.ts';
import type { Query } from './link.ts';
import { jdbcSettings } from './settings.ts';

/** Replaces its own row only, so that several servers can share the table. */
function createStore(settings: Values<typeof jdbcSettings>): OffsetStore {
  const description = `the table ${settings.table}`;
  const table = new JdbcTable(settings, 'storing offsets', (reason, remedy) => {
    const cause = `The offsets in ${description} cannot be used. ${reason}`;
    return remedy ? new FatalError('OFFSETS_UNAVAILABLE', cause, remedy) : new PassingError(cause);
  });
  const replace = async (query: Query, key: string, value: string | null) => {
    const now = new Date().toISOString();
    // MySQL's usual collations would take keys that differ in letter case for the same.
    const isPostgres = settings.url.kind === 'postgres';
    await query(`DELETE FROM %s WHERE offset_key = ${isPostgres ? '?' : 'CAST(? AS BINARY)'}`, [key]);
    if (value === null) return;
    await query(settings.insert, [randomUUID(), key, value, isPostgres ? now : now.replace('T', ' ').slice(0, -1), 1]);
  };
  const read = async (query: Query): Promise<Map<string, string>> => {
    await query('SAVEPOINT probe');
    await replace(query, randomUUID(), '{}');
    await query('ROLLBACK TO probe');
    const rows = await query(settings.select);
    return new Map(rows.flatMap(({ offset_key: key, offset_val: value }) => (key && value ? [[key, value]] : [])));
  };
  return {
    description,
    table: settings.table,
    open: () => table.use(read),
    peek: async () => (await table.rehearse(read)) ?? new Map(),
    write: (key, value) => table.use((query) => replace(query, key, value)),
    close: async () => table.close(),
  };
}

export const plugin: OffsetStorePlugin = {
  sections: [jdbcSettings],
  configure(configuration) {
    const settings = configuration.read(jdbcSettings);
    return () => createStore(settings);
  },
};
