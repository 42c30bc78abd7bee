import { test } from 'vitest';
import { startProxy } from '../support/proxy.ts';
import { TABLE, useServers } from '../support/rig.ts';

// A stall must show in health, must not cost the link, and must not fill memory. These tests mostly wait, side by side.

const servers = useServers();

test.concurrent('behind a stalled sink the link stays, reading stops, and health is DOWN', async ({
  expect,
  onTestFinished,
}) => {
  const rig = await servers.rig(TABLE, { 'database.options': '-c wal_sender_timeout=6s' }, { cleanUp: onTestFinished });
  await rig.start({ 'debezium.sink.redis.socket.timeout.ms': 600_000 }, { NODE_OPTIONS: '--max-old-space-size=64' });
  const { active_pid } = await rig.slot();
  rig.redis.signal('SIGSTOP');
  await rig.sql("INSERT INTO t SELECT g, repeat('x', 1000000) FROM generate_series(1, 150) g");
  await rig.unhealthy('sink', /has not answered/);
  const sender = `SELECT wait_event FROM pg_stat_activity WHERE pid = ${active_pid}`;
  await rig.until('Postgres waits for us to read', async () =>
    (await rig.sql(sender))[0].wait_event.match(/WalSenderWriteData/i),
  );
  rig.redis.signal('SIGCONT');
  await rig.settle();
  expect(await rig.redis.client.xlen('cdc.public.t')).toBe(150);
  expect((await rig.slot()).active_pid).toBe(active_pid);
  expect((await rig.health()).status).toBe('UP');
});

test.concurrent('a link that goes silent turns health DOWN and is replaced', async ({ expect, onTestFinished }) => {
  const rig = await servers.rig(TABLE, { 'tailrace.source.silence.timeout.ms': 18_000 }, { cleanUp: onTestFinished });
  const proxy = await startProxy(rig.postgres.port, onTestFinished);
  await rig.start({ 'database.port': proxy.port, 'database.options': '-c wal_sender_timeout=10s' });
  proxy.freeze();
  proxy.mend();
  await rig.sql('INSERT INTO t VALUES (1)');
  await rig.unhealthy('source', /silent for \d+ s while streaming/);
  expect((await rig.health('/q/health/live')).status).toBe('UP');
  expect(await rig.summary(1)).toEqual(['c1']);
  expect((await rig.health()).status).toBe('UP');
});

test.concurrent('a server that is only slow is not cut off', async ({ expect, onTestFinished }) => {
  const slow = {
    'tailrace.source.silence.timeout.ms': 1000,
    'snapshot.select.statement.overrides': 'public.t',
    'snapshot.select.statement.overrides.public.t': 'SELECT t.* FROM t, pg_sleep(5)',
  };
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1)`, slow, { cleanUp: onTestFinished });
  await rig.start();
  expect(await rig.summary(1)).toEqual(['r1']);
  expect(rig.log).not.toContain('while reading');
});

test.concurrent('a snapshot behind a stalled sink stops reading', async ({ expect, onTestFinished }) => {
  const setup = `${TABLE} INSERT INTO t SELECT g, repeat('x', 1000000) FROM generate_series(1, 150) g`;
  const rig = await servers.rig(setup, {}, { cleanUp: onTestFinished });
  await rig.redis.client.client('PAUSE', 600_000, 'WRITE');
  rig.launch({ 'debezium.sink.redis.socket.timeout.ms': 600_000 }, { NODE_OPTIONS: '--max-old-space-size=64' });
  await rig.unhealthy('sink', /has not answered/);
  expect(rig.log).not.toContain('Snapshot read');
  await rig.redis.client.client('UNPAUSE');
  await rig.logged('Snapshot completed');
  expect(await rig.redis.client.xlen('cdc.public.t')).toBe(150);
});

test.concurrent('with default settings the slot follows a log that holds nothing for us', async ({
  expect,
  onTestFinished,
}) => {
  const rig = await servers.rig(TABLE, { 'offset.flush.interval.ms': undefined }, { cleanUp: onTestFinished });
  await rig.start();
  await rig.postgres.query('CREATE TABLE elsewhere AS SELECT generate_series(1, 50000)');
  const [{ lsn }] = await rig.sql("SELECT (pg_current_wal_lsn() - '0/0')::float8 AS lsn");
  const { confirmed } = await rig.until('the slot has followed', async () =>
    ((slot) => slot.confirmed >= lsn && slot)(await rig.slot()),
  );
  expect(rig.offset().lsn).toBeGreaterThanOrEqual(confirmed);
  await rig.kill();
  await rig.start();
});
