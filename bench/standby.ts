// The time from the kill of the active process to the first event from its standby. The argument is the number of kills.
import { setTimeout as sleep } from 'node:timers/promises';
import { Postgres } from '../scripts/servers/postgres.ts';
import { Redis } from '../scripts/servers/redis.ts';
import { obtainRedis } from '../scripts/servers/redis-binary.ts';
import { Installation, postgresProperties } from '../scripts/servers/tailrace.ts';

const KILLS = Number(process.argv[2] ?? 5);

obtainRedis();
const [postgres, redis] = [await Postgres.start(), await Redis.start()];
const installation = new Installation({
  ...postgresProperties(postgres.port, 'postgres'),
  'debezium.sink.type': 'redis',
  'debezium.sink.redis.address': redis.address,
  'tailrace.standby.enabled': true,
});
try {
  await postgres.query('CREATE TABLE t (id serial PRIMARY KEY)');
  let active = installation.launch();
  await active.until('it streams', () => active.output.includes('Streaming from'));
  for (let kill = 0; kill < KILLS; kill++) {
    const standby = installation.launch();
    await standby.until('it stands by', () => standby.output.includes('This one is a standby'));
    // So that kills fall anywhere between two renewals of the lease.
    await sleep(Math.random() * 1000);
    const killedAt = performance.now();
    await active.stop('SIGKILL');
    await redis.client.flushall();
    await postgres.query('INSERT INTO t DEFAULT VALUES');
    await standby.until('it delivers', () => redis.client.exists('cdc.public.t'));
    console.log(`Took over in ${((performance.now() - killedAt) / 1000).toFixed(1)} s`);
    active = standby;
  }
} finally {
  await Promise.all([installation.remove(), redis.remove(), postgres.remove()]);
}
