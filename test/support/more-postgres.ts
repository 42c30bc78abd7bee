import { onTestFinished } from 'vitest';
import { Postgres } from '../../scripts/servers/postgres.ts';
import { obtainPostgres } from '../../scripts/servers/postgres-binary.ts';

/** A server that lasts as long as the test. */
export async function keep(starting) {
  const postgres = await starting;
  onTestFinished(() => postgres.remove());
  return postgres;
}

/** For what only new versions can do, whichever version the rest runs on. */
export const newest = async (settings) => keep(Postgres.start({ bin: await obtainPostgres(), settings }));
