import { connect, type Endpoint } from '../../clients/mysql/connect.ts';
import { errnoOf, explain } from '../../clients/mysql/errors.ts';
import { Session } from '../../clients/mysql/session.ts';
import { literal } from '../../clients/mysql/sql.ts';
import { type Driver, type Query, withValues } from './link.ts';

const [TABLE_EXISTS, NO_SUCH_TABLE] = [1050, 1146];

export const driver: Driver<Endpoint> = {
  async open(endpoint, doing, onCut) {
    const session = new Session(await connect(endpoint, (socket) => onCut(() => socket.destroy())));
    const show = (value: string | number = '') => (typeof value === 'number' ? String(value) : literal(value));
    const query: Query = (sql, values) =>
      session.query(doing, values ? withValues(sql, (index) => show(values[index])) : sql);
    const unless = (errno: number) => (error: unknown) =>
      errnoOf(error) === errno ? undefined : Promise.reject(error);
    // A value that does not fit its column must be an error, and never be cut.
    await query("SET NAMES utf8mb4, SESSION time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES'");
    return {
      query,
      async ensureTable(name, create, isRehearsal) {
        if (await query(`SELECT 1 FROM ${name} LIMIT 0`).catch(unless(NO_SUCH_TABLE))) return true;
        if (isRehearsal) return false;
        // DDL ends the transaction.
        await query(create).catch(unless(TABLE_EXISTS));
        await query('START TRANSACTION');
        return true;
      },
      begin: async () => void (await query('START TRANSACTION')),
    };
  },
  explain,
};
