// Backlog, snapshot and memory from MariaDB into Redis, on Linux. Each argument is a peer's command, measured in the same run.
// ROWS and LARGE_ROWS set the sizes.
import { readFileSync } from 'node:fs';
import { LOOPBACK, runToEnd } from '../scripts/servers/process.ts';
import { Redis } from '../scripts/servers/redis.ts';
import { obtainRedis } from '../scripts/servers/redis-binary.ts';
import { ENTRY, Installation } from '../scripts/servers/tailrace.ts';
import { MariaDb } from '../test/support/mariadb.ts';

const ROWS = Number(process.env.ROWS ?? 400_000);
const LARGE_ROWS = Number(process.env.LARGE_ROWS ?? 5_000_000);
const ROWS_PER_TRANSACTION = 100;
const OURS = [process.execPath, ENTRY];
const COLUMNS = `id bigint PRIMARY KEY, customer int NOT NULL, status varchar(16), total decimal(12,2), weight double,
  is_paid tinyint, note text, placed datetime(6)`;
const VALUES = `seq, seq % 5000, ELT(1 + seq % 3, 'new', 'paid', 'sent'), seq % 100000 / 100, seq / 8, seq % 2, MD5(seq),
  '2024-01-01' + INTERVAL seq * 1001 MICROSECOND`;

obtainRedis();
const [server, redis] = await Promise.all([
  MariaDb.start({ flags: ['--innodb-buffer-pool-size=512M'] }),
  Redis.start(),
]);
const installations: Installation[] = [];

function install(table: string): Installation {
  const installation = new Installation({
    ...server.properties('shop'),
    'debezium.source.database.user': 'cdc',
    'debezium.source.database.password': 'cdc',
    'debezium.source.database.server.id': 5400 + installations.length,
    'debezium.source.table.include.list': `shop.${table},shop.ready`,
    'debezium.sink.type': 'redis',
    'debezium.sink.redis.address': redis.address,
  });
  installations.push(installation);
  return installation;
}

/** Leaves an offset at the end of the binlog. */
async function catchUp(command: readonly string[], installation: Installation): Promise<void> {
  await redis.client.flushall();
  const child = installation.launch(command);
  const hasSent = (count: number) => async () => (await redis.client.xlen('cdc.shop.ready')) >= count;
  await child.until('the snapshot is sent', hasSent(1), 300);
  await server.query('UPDATE shop.ready SET n = n + 1');
  await child.until('it streams', hasSent(2), 300);
  await child.stop();
}

/** The rate is taken from the first event to the last, which leaves start-up out. */
async function drain(command: readonly string[], installation: Installation, table: string, rows: number) {
  await redis.client.flushall();
  const child = installation.launch(command);
  let delivered = 0;
  const reaches = (count: number) => async () => {
    delivered += await redis.client.xtrim(`cdc.shop.${table}`, 'MAXLEN', 0);
    return delivered >= count;
  };
  await child.until('the first event arrives', reaches(1), 300);
  const [start, early] = [performance.now(), delivered];
  await child.until('all is delivered', reaches(rows), 900);
  const rate = ((rows - early) * 1000) / (performance.now() - start);
  const megabytes =
    Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.process.pid}/status`, 'utf8'))?.[1]) / 1024;
  await child.stop('SIGKILL');
  return { rate, megabytes };
}

/** The server's own reader, which decodes the rows and sends them nowhere. */
async function limitOf(file: unknown, position: unknown): Promise<number> {
  const words = [
    '--no-defaults',
    '--read-from-remote-server',
    `--host=${LOOPBACK}`,
    `--port=${server.port}`,
    '--user=root',
  ];
  const decoding = ['--verbose', '--base64-output=decode-rows', '--result-file=/dev/null'];
  const start = performance.now();
  await runToEnd(server.program('mariadb-binlog'), [
    ...words,
    ...decoding,
    `--start-position=${position}`,
    String(file),
  ]);
  return (ROWS * 1000) / (performance.now() - start);
}

async function compare(title: string, contenders: { command: readonly string[]; installation: Installation }[]) {
  let ours = 0;
  console.log(`${title}:`);
  for (const { command, installation } of contenders) {
    const { rate, megabytes } = await drain(command, installation, 'orders', ROWS);
    ours ||= rate;
    const ratio = command === OURS ? '' : `; Tailrace has ${(ours / rate).toFixed(1)} times its rate`;
    console.log(
      `  ${command === OURS ? 'Tailrace' : command[0]}: ${rate.toFixed(0)} events/s, ${megabytes.toFixed(0)} MB${ratio}`,
    );
  }
  return ours;
}

try {
  await server.query(`CREATE DATABASE shop; USE shop; CREATE USER cdc IDENTIFIED BY 'cdc'; GRANT ALL ON *.* TO cdc;
    CREATE TABLE orders (${COLUMNS}); CREATE TABLE large (id int PRIMARY KEY, v char(1));
    CREATE TABLE ready (n int); INSERT INTO ready VALUES (0)`);
  const enter = () =>
    [OURS, ...process.argv.slice(2).map((peer) => [peer])].map((command) => ({
      command,
      installation: install('orders'),
    }));
  const behind = enter();
  for (const { command, installation } of behind) await catchUp(command, installation);
  const [from] = await server.query('SHOW MASTER STATUS');
  const batch = `(SELECT seq + batch * ${ROWS_PER_TRANSACTION} AS seq FROM seq_1_to_${ROWS_PER_TRANSACTION}) numbers`;
  await server.query(
    `FOR batch IN 0..${ROWS / ROWS_PER_TRANSACTION - 1} DO INSERT INTO orders SELECT ${VALUES} FROM ${batch}; END FOR`,
    'shop',
  );
  const ours = await compare(`A backlog of ${ROWS} rows in transactions of ${ROWS_PER_TRANSACTION}`, behind);
  const limit = await limitOf(from?.File, from?.Position);
  console.log(`  mariadb-binlog: ${limit.toFixed(0)} rows/s; Tailrace has ${(ours / limit).toFixed(2)} times its rate`);
  await compare(`A snapshot of ${ROWS} rows`, enter());

  const installation = install('large');
  await catchUp(OURS, installation);
  await server.query(`INSERT INTO large SELECT seq, 'x' FROM seq_1_to_${LARGE_ROWS}`, 'shop');
  const { megabytes } = await drain(OURS, installation, 'large', LARGE_ROWS);
  console.log(`One transaction of ${LARGE_ROWS} rows: ${megabytes.toFixed(0)} MB`);
} finally {
  await Promise.all([...installations, redis, server].map((part) => part.remove()));
}
