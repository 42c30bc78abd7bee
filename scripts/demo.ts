import { setTimeout as sleep } from 'node:timers/promises';
import { Postgres } from './servers/postgres.ts';
import { type Child, freePort, LOOPBACK } from './servers/process.ts';
import { Redis } from './servers/redis.ts';
import { findRedis } from './servers/redis-binary.ts';
import { Installation, postgresProperties } from './servers/tailrace.ts';

const STREAM = 'shop.public.orders';
const OPERATIONS: Readonly<Record<string, string>> = { r: 'snapshot', c: 'insert', u: 'update', d: 'delete' };
const CHANGES = [
  "INSERT INTO orders (item, total) VALUES ((ARRAY['kettle', 'lamp', 'rug'])[1 + floor(random() * 3)], 5 + random() * 90)",
  "UPDATE orders SET status = 'shipped' WHERE id = (SELECT min(id) FROM orders)",
  'DELETE FROM orders WHERE id = (SELECT min(id) FROM orders)',
];

const stopping = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stopping.abort());
process.stdout.on('error', () => stopping.abort());

function show(key: unknown, event: { op: string; before: unknown; after: unknown } | null): void {
  const [name, row] = event
    ? [OPERATIONS[event.op] ?? event.op, JSON.stringify(event.after ?? event.before)]
    : ['tombstone', ''];
  console.log(`  ${name.padEnd(10)}${JSON.stringify(key).padEnd(11)}${row}`);
}

async function showFromRedis({ client }: Redis): Promise<void> {
  for (let last = '0'; !stopping.signal.aborted; ) {
    const streams = await client.xread('BLOCK', 200, 'STREAMS', STREAM, last);
    for (const [id, [key = '', value = '']] of streams?.[0]?.[1] ?? []) {
      show(JSON.parse(key), value === 'default' ? null : JSON.parse(value));
      last = id;
    }
  }
}

function showFromConsole(server: Child): void {
  let rest = '';
  server.process.stdout?.on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    rest = lines.pop() ?? '';
    for (const { key, value } of lines.map((line) => JSON.parse(line))) show(key, value);
  });
}

async function writeChanges(postgres: Postgres, server: Child): Promise<void> {
  for (let count = 0; !stopping.signal.aborted; count++) {
    if (!server.isRunning) throw new Error(`Tailrace ended:\n${server.output}`);
    await postgres.query(CHANGES[count % CHANGES.length] ?? '');
    await sleep(1000, undefined, { signal: stopping.signal }).catch(() => {});
  }
}

const started: { remove(): Promise<void> }[] = [];
try {
  const postgres = await Postgres.start();
  started.push(postgres);
  await postgres.query(`
    CREATE TABLE orders (id serial PRIMARY KEY, item text NOT NULL, total numeric(8, 2), status text DEFAULT 'open');
    ALTER TABLE orders REPLICA IDENTITY FULL;
    INSERT INTO orders (item, total) VALUES ('teapot', 24.50), ('chair', 89)`);
  const redis = findRedis() && (await Redis.start());
  if (redis) started.push(redis);
  const port = await freePort();
  const installation = new Installation({
    ...postgresProperties(postgres.port, 'postgres'),
    'debezium.source.topic.prefix': 'shop',
    'debezium.source.decimal.handling.mode': 'string',
    'debezium.sink.type': redis ? 'redis' : 'console',
    'debezium.sink.redis.address': redis?.address,
    'quarkus.http.port': port,
  });
  started.push(installation);

  console.log(`Postgres: psql -h 127.0.0.1 -p ${postgres.port} -U postgres   (try changing the table "orders")`);
  console.log(
    redis
      ? `Redis:    redis-cli -p ${redis.port} XRANGE ${STREAM} - +`
      : 'There is no redis-server, so the console is the sink.',
  );
  console.log(`Status:   http://${LOOPBACK}:${port}/q/status`);
  console.log('Events, as they arrive. Ctrl-C stops everything.\n');
  const server = installation.launch();
  if (!redis) showFromConsole(server);
  await server.until('it streams', () => server.output.includes('Streaming from'));
  await Promise.all([writeChanges(postgres, server), redis && showFromRedis(redis)]);
} catch (error) {
  // Ctrl-C during set-up also reaches the programs that do it.
  if (!stopping.signal.aborted) throw error;
} finally {
  stopping.abort();
  for (const part of started.reverse()) await part.remove();
}
