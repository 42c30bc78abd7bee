import { expect, test } from 'vitest';
import { startProxy } from '../support/proxy.ts';
import { TABLE, useServers } from '../support/rig.ts';
import { duplicates, startWriters } from '../support/writers.ts';

// Whatever is killed or cut, under concurrent writers, replaying the events rebuilds the table.

const servers = useServers();
// Wide enough that the sockets' buffers cannot swallow the whole snapshot.
const LARGE = `${TABLE} INSERT INTO t SELECT g, repeat('old ', 250) FROM generate_series(1, 12000) g`;
const SMALL = `${TABLE} INSERT INTO t SELECT g, 'old' FROM generate_series(1, 1500) g`;

async function behindProxies(setup) {
  const rig = await servers.rig(setup);
  const [database, sink] = [await startProxy(rig.postgres.port), await startProxy(rig.redis.port)];
  rig.set({ 'database.port': database.port, 'debezium.sink.redis.address': sink.address, 'max.queue.size': 200 });
  return { rig, database, sink };
}

const FAULTS = {
  'the process is killed': async ({ rig }) => {
    await rig.kill();
    rig.launch();
  },
  'the link to Postgres is cut': ({ database }) => database.cut(),
  'the link to Redis is cut': ({ sink }) => sink.cut(),
  'Postgres crashes': async ({ rig }) => {
    await rig.postgres.stop('SIGQUIT');
    await rig.postgres.start();
  },
};

test.each(Object.entries(FAULTS))('%s during the snapshot', async (_, fault) => {
  const parts = await behindProxies(LARGE);
  const { rig, sink } = parts;
  const writers = await startWriters(rig);
  sink.freezeAfter('XADD', 3);
  rig.launch();
  await rig.until('the sink hangs', () => sink.isFrozen);
  // A row that was sent and is then deleted is in no later snapshot, so only the stream can tell.
  await rig.sql('DELETE FROM t WHERE id = (SELECT id FROM t ORDER BY ctid LIMIT 1 OFFSET 3)');
  expect(rig.log).not.toContain('Snapshot read');
  await fault(parts);
  sink.mend();
  sink.cut();
  await rig.logged('Streaming from');
  await writers.advance(20);
  await writers.stop();
  await rig.expectRebuilt();
});

test.each(Object.entries(FAULTS))('%s during the stream, three times', async (name, fault) => {
  const parts = await behindProxies(SMALL);
  const { rig } = parts;
  const writers = await startWriters(rig);
  await rig.start();
  for (let round = 0; round < 3; round++) {
    await writers.advance(20);
    await fault(parts);
    const delivered = await rig.redis.client.xlen('cdc.public.t');
    await rig.events(delivered + 250);
  }
  await writers.stop();
  await rig.expectRebuilt();
  // The queue outlives the source's connection, so nothing needs to be read twice.
  if (name.includes('Postgres')) expect(duplicates(await rig.events())).toEqual([]);
});

test('a first snapshot under concurrent writers meets the stream with no gap and no overlap', async () => {
  const rig = await servers.rig(LARGE);
  const writers = await startWriters(rig);
  await writers.advance(20);
  await rig.start();
  await writers.advance(20);
  await writers.stop();
  await rig.expectRebuilt();
  const arrivals = (await rig.events()).filter(({ value }) => ['r', 'c'].includes(value?.op)).map(({ key }) => key.id);
  expect(arrivals).toHaveLength(new Set(arrivals).size);
});

test('it starts before its database and its sink, and says what it is waiting for', async () => {
  const { rig, database, sink } = await behindProxies(SMALL);
  database.refuse();
  sink.refuse();
  rig.launch();
  await rig.unhealthy('sink', /cannot connect to Redis/);
  sink.mend();
  await rig.unhealthy('source', /connecting to 127\.0\.0\.1/);
  expect(await rig.health('/q/health/ready')).toMatchObject({ code: 503, status: 'DOWN' });
  expect(await rig.health('/q/health/live')).toMatchObject({ code: 200, status: 'UP' });
  database.mend();
  await rig.expectRebuilt();
  expect(await rig.health()).toMatchObject({ code: 200 });
});

test('while it waits, SIGTERM is a clean end, and a retry limit is not', async () => {
  const { rig, database } = await behindProxies(SMALL);
  database.refuse();
  rig.launch();
  await rig.logged('Trying again');
  await rig.stop();
  await rig.refuses('RETRIES_EXHAUSTED', { 'errors.max.retries': 2 });
  expect(rig.log.match(/Trying again/g)).toHaveLength(2);
});

test('SIGTERM during the snapshot is a clean end, after which no row is sent again', async () => {
  const { rig } = await behindProxies(LARGE);
  rig.launch({ 'max.queue.size': 1 });
  await rig.events(5);
  await rig.stop();
  expect(rig.offset()).toMatchObject({ snapshot: true, last_snapshot_record: false, snapshot_completed: false });
  await rig.start({ 'max.queue.size': undefined });
  await rig.expectRebuilt();
  expect(duplicates(await rig.events())).toEqual([]);
});

test('SIGTERM with events that the sink never confirms is not a clean end', async () => {
  const { rig, sink } = await behindProxies(TABLE);
  await rig.start({ 'debezium.termination.wait': 1 });
  sink.refuse();
  await rig.sql('INSERT INTO t VALUES (1)');
  await rig.logged('Trying again');
  rig.server.process.kill('SIGTERM');
  await rig.ends('STOP_TIMED_OUT');
  sink.mend();
  await rig.start();
  await rig.expectRebuilt();
});

test('a clean shutdown of Postgres is not held up, and the stream goes on afterwards', async () => {
  const rig = await servers.rig(SMALL, { 'offset.flush.interval.ms': undefined });
  await rig.start();
  await rig.sql('DELETE FROM t WHERE id > 5');
  await rig.postgres.stop();
  expect(rig.postgres.output).not.toContain('replication timeout');
  await rig.postgres.start();
  await rig.sql("UPDATE t SET v = 'new'");
  await rig.expectRebuilt();
  expect(duplicates(await rig.events())).toEqual([]);
});
