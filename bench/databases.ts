// Peak memory and idle CPU of one process that follows many databases, on Linux. The argument is how many.
import { setTimeout as sleep } from 'node:timers/promises';
import { Postgres } from '../scripts/servers/postgres.ts';
import { Redis } from '../scripts/servers/redis.ts';
import { obtainRedis } from '../scripts/servers/redis-binary.ts';
import { Installation, postgresProperties } from '../scripts/servers/tailrace.ts';
import { usageOf } from './usage.ts';

const ROWS = 20_000;
const IDLE_MS = 10_000;
const names = Array.from({ length: Number(process.argv[2] ?? 50) }, (_, number) => `db${number}`);
const insert = `INSERT INTO t (v) SELECT md5(g::text) FROM generate_series(1, ${ROWS}) g`;

obtainRedis();
const room = names.length + 10;
const settings = { max_connections: 3 * room, max_replication_slots: room, max_wal_senders: room };
const [postgres, redis] = [await Postgres.start({ settings }), await Redis.start()];
const installation = new Installation({
  ...postgresProperties(postgres.port, ''),
  'debezium.source.database.names': names.join(),
  'debezium.sink.type': 'redis',
  'debezium.sink.redis.address': redis.address,
});
try {
  for (const name of names) {
    await postgres.query(`CREATE DATABASE ${name}`);
    await postgres.query(`CREATE TABLE t (id serial PRIMARY KEY, v text); ${insert}`, name);
  }
  const server = installation.launch();
  const report = async (phase: string, rows: number) => {
    const lengths = () => Promise.all(names.map((name) => redis.client.xlen(`cdc.${name}.public.t`)));
    await server.until(phase, async () => (await lengths()).every((length) => length === rows), 600);
    console.log(`${names.length} databases, peak after ${phase}: ${usageOf(server).peakMegabytes.toFixed(0)} MB`);
  };
  await report(`snapshots of ${ROWS} rows each`, ROWS);
  await redis.client.call('CLIENT', 'PAUSE', 600_000, 'WRITE');
  for (const name of names) await postgres.query(insert, name);
  await redis.client.call('CLIENT', 'UNPAUSE');
  await report(`${ROWS} changes each behind a stalled sink`, 2 * ROWS);

  // The garbage collector tidies up first.
  await sleep(2 * IDLE_MS);
  const before = usageOf(server).cpuSeconds;
  await sleep(IDLE_MS);
  console.log(`Idle: ${(((usageOf(server).cpuSeconds - before) * 100_000) / IDLE_MS).toFixed(1)}% of a core`);
} finally {
  await Promise.all([installation.remove(), redis.remove(), postgres.remove()]);
}
