// Peak memory behind a stalled sink, on Linux. Each argument is a peer's command, to be measured in the same run.
import { setTimeout as sleep } from 'node:timers/promises';
import { Postgres } from '../scripts/servers/postgres.ts';
import { Redis } from '../scripts/servers/redis.ts';
import { obtainRedis } from '../scripts/servers/redis-binary.ts';
import { ENTRY, Installation, postgresProperties } from '../scripts/servers/tailrace.ts';
import { usageOf } from './usage.ts';

const STALL_MS = 15_000;
const STREAM = 'cdc.public.t';
const SHAPES = [
  { name: 'one transaction of 5,000,000 rows', rows: 5_000_000, value: "'x'", inSnapshot: false },
  { name: '1,000 rows of 2 MB, streamed', rows: 1000, value: "repeat('x', 2000000)", inSnapshot: false },
  { name: '1,000 rows of 2 MB, in the snapshot', rows: 1000, value: "repeat('x', 2000000)", inSnapshot: true },
];

async function peakMegabytes(command: readonly string[], shape: (typeof SHAPES)[number]): Promise<number> {
  const postgres = await Postgres.start({ settings: { max_wal_size: '8GB' } });
  const redis = await Redis.start();
  const installation = new Installation({
    ...postgresProperties(postgres.port, 'postgres'),
    'debezium.sink.type': 'redis',
    'debezium.sink.redis.address': redis.address,
    'debezium.sink.redis.socket.timeout.ms': 600_000,
  });
  try {
    const insert = `INSERT INTO t SELECT g, ${shape.value} FROM generate_series(1, ${shape.rows}) g`;
    await postgres.query(`CREATE TABLE t (id int PRIMARY KEY, v text); ${shape.inSnapshot ? insert : ''}`);
    await redis.client.call('CLIENT', 'PAUSE', 3_600_000, 'WRITE');
    const server = installation.launch(command);
    if (!shape.inSnapshot) {
      await server.until(
        'it streams',
        async () => (await postgres.query("SELECT FROM pg_stat_replication WHERE state = 'streaming'")).length,
      );
      await postgres.query(insert);
    }
    await sleep(STALL_MS);
    await redis.client.call('CLIENT', 'UNPAUSE');
    let delivered = 0;
    const consume = async () => {
      delivered += await redis.client.xtrim(STREAM, 'MAXLEN', 0);
      return delivered >= shape.rows;
    };
    await server.until('all is delivered', consume, 900);
    return usageOf(server).peakMegabytes;
  } finally {
    await Promise.all([installation.remove(), redis.remove(), postgres.remove()]);
  }
}

obtainRedis();
for (const shape of SHAPES) {
  const ours = await peakMegabytes([process.execPath, ENTRY], shape);
  console.log(`${shape.name}: ${ours.toFixed(0)} MB`);
  for (const peer of process.argv.slice(2)) {
    const result = await peakMegabytes([peer], shape).then(
      (theirs) => `${theirs.toFixed(0)} MB, ${(theirs / ours).toFixed(1)} times as much`,
      (error: Error) => `did not finish (${error.message.slice(-300).trim()})`,
    );
    console.log(`  ${peer}: ${result}`);
  }
}
