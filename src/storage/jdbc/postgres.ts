import { connect, destroy, type Endpoint } from '../../clients/postgres/connect.ts';
import { explain, sqlStateOf } from '../../clients/postgres/errors.ts';
import { COMMIT_DURABLY } from '../../clients/postgres/sql.ts';
import { PassingError } from '../../model/errors.ts';
import { type Driver, type Query, withValues } from './link.ts';

const READ_ONLY = '25006';

export const driver: Driver<Endpoint> = {
  async open(endpoint, _, onCut) {
    const client = await connect(endpoint, { onClient: (made) => onCut(() => destroy(made)) });
    const query: Query = async (sql, values) =>
      (await client.query(values ? withValues(sql, (index) => `$${index + 1}`) : sql, values && [...values])).rows;
    return {
      query,
      async ensureTable(name, create) {
        // Servers that start together take turns, or both would try to make the table.
        await query('SELECT pg_advisory_xact_lock(hashtext(?))', [name]);
        if ((await query('SELECT WHERE to_regclass(?) IS NOT NULL', [name])).length === 0) await query(create);
        return true;
      },
      async begin() {
        await query(`BEGIN; ${COMMIT_DURABLY}`);
      },
    };
  },
  explain(error, doing) {
    const failure = explain(error, doing);
    // A primary that has just become a standby is read-only until its address follows.
    return sqlStateOf(failure) === READ_ONLY ? new PassingError(failure.message) : failure;
  },
};
