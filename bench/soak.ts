// Heap, handles and listeners under steady writes while the connections are cut, on Linux. The argument is the minutes.
import { setTimeout as sleep } from 'node:timers/promises';
import { Postgres } from '../scripts/servers/postgres.ts';
import { Redis } from '../scripts/servers/redis.ts';
import { obtainRedis } from '../scripts/servers/redis-binary.ts';
import { ENTRY, Installation, postgresProperties } from '../scripts/servers/tailrace.ts';

const MINUTES = Number(process.argv[2] ?? 20);
const SAMPLES = 10;
const ROWS = 200;
const WRITE_EVERY_MS = 100;
const WRITES_PER_CUT = 20;
const STREAM = 'cdc.public.t';

obtainRedis();
const [postgres, redis] = [await Postgres.start(), await Redis.start()];
const installation = new Installation({
  ...postgresProperties(postgres.port, 'postgres'),
  'debezium.sink.type': 'redis',
  'debezium.sink.redis.address': redis.address,
  'debezium.source.errors.retry.delay.max.ms': 500,
});
try {
  const writer = await postgres.connect('postgres');
  await writer.query('CREATE TABLE t (id bigserial PRIMARY KEY, v text)');
  const probe = new URL('soak/probe.js', import.meta.url).href;
  const server = installation.launch([process.execPath, '--expose-gc', '--import', probe, ENTRY]);
  await server.until('it streams', () => server.output.includes('Streaming from'));
  const cuts = [
    () => writer.query('SELECT pg_terminate_backend(pid) FROM pg_stat_replication'),
    () => redis.client.call('CLIENT', 'KILL', 'TYPE', 'normal', 'SKIPME', 'yes'),
  ];
  let [writes, delivered] = [0, 0];
  const collect = async () => (delivered += await redis.client.xtrim(STREAM, 'MAXLEN', 0));
  console.log('| Minute | Events | Cuts | Heap, MB | Resident, MB | Handles | Open files | Listeners |');
  for (let sample = 1; sample <= SAMPLES; sample++) {
    for (const end = performance.now() + (MINUTES * 60_000) / SAMPLES; performance.now() < end; ) {
      if (++writes % WRITES_PER_CUT === 0) await cuts[(writes / WRITES_PER_CUT) % cuts.length]?.();
      await writer.query(`INSERT INTO t (v) SELECT md5(g::text) FROM generate_series(1, ${ROWS}) g`);
      await Promise.all([collect(), sleep(WRITE_EVERY_MS)]);
    }
    await server.until('all is delivered', async () => (await collect()) >= writes * ROWS);
    server.process.kill('SIGUSR2');
    const line = await server.until('the probe answers', () => server.output.match(/(?<=^probe ).*$/gm)?.[sample - 1]);
    const counts = [(sample * MINUTES) / SAMPLES, delivered, Math.floor(writes / WRITES_PER_CUT)];
    console.log(`| ${[...counts, ...String(line).split(' ')].join(' | ')} |`);
  }
  await writer.end();
} finally {
  await Promise.all([installation.remove(), redis.remove(), postgres.remove()]);
}
