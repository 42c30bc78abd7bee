import { expect, test } from 'vitest';
import { startProxy } from '../support/proxy.ts';
import { TABLE, useServers } from '../support/rig.ts';
import { duplicates, startWriters } from '../support/writers.ts';

// A log position is neither unique nor ordered. Wherever a run ends, the next one loses nothing.

const servers = useServers();
const ONE_AT_A_TIME = { 'max.batch.size': 1, 'max.queue.size': 1 };
const copyRows = (count) => `COPY t (id) FROM PROGRAM 'seq 1 ${count}'`;
const range = (count) => Array.from({ length: count }, (_, index) => index + 1);

test('a row with a lower LSN that commits after a kill still arrives', async () => {
  const rig = await servers.rig();
  await rig.start();
  const early = await rig.session();
  await early.query('BEGIN; INSERT INTO t VALUES (1)');
  await rig.sql('INSERT INTO t VALUES (2)');
  await rig.settle();
  await rig.kill();
  await early.query('COMMIT');
  await rig.start();
  const [second, first] = await rig.events(2);
  expect([second.key.id, first.key.id]).toEqual([2, 1]);
  expect(first.value.source.lsn).toBeLessThan(second.value.source.lsn);
});

test('a commit that directly follows the last delivered one is not skipped', async () => {
  const rig = await servers.rig();
  await rig.start();
  const [a, b] = [await rig.session(), await rig.session()];
  await a.query('BEGIN; INSERT INTO t VALUES (1)');
  await b.query('BEGIN; INSERT INTO t VALUES (2)');
  await a.query('COMMIT');
  await rig.events(1);
  await rig.stop();
  await b.query('COMMIT');
  await rig.start();
  await rig.settle();
  expect(await rig.summary()).toEqual(['c1', 'c2']);
});

test('SIGTERM in the middle of a COPY, again and again, sends each row once', async () => {
  const rig = await servers.rig(TABLE, { 'max.queue.size': 50, 'provide.transaction.metadata': true });
  await rig.start();
  await rig.stop();
  await rig.sql(copyRows(60_000));
  const ordinals = [];
  for (let stops = 0; stops < 3; stops++) {
    const delivered = await rig.redis.client.xlen('cdc.public.t');
    await rig.start();
    await rig.until('more rows', async () => (await rig.redis.client.xlen('cdc.public.t')) > delivered);
    await rig.stop();
    ordinals.push(rig.offset().tailrace_ordinal);
  }
  expect(ordinals[0]).toBeLessThan(60_000);
  await rig.start({ 'max.queue.size': undefined });
  await rig.settle();
  const events = await rig.events();
  expect(events.map(({ key }) => key.id)).toEqual(range(60_000));
  expect(events.map(({ value }) => value.transaction.total_order)).toEqual(range(60_000));
  expect(new Set(events.map(({ value }) => value.source.lsn)).size).toBeLessThan(1000);
  const markers = (await rig.events(2, 'cdc.transaction')).map(({ value }) => [value.status, value.event_count]);
  expect(markers.filter(([, count]) => count === 60_000)).toEqual([['END', 60_000]]);
});

test.each(range(6))('a kill once %i records are confirmed loses none of a COPY and a key change', async (count) => {
  const rig = await servers.rig(TABLE, ONE_AT_A_TIME);
  const proxy = await startProxy(rig.redis.port);
  await rig.start({ 'debezium.sink.redis.address': proxy.address });
  proxy.freezeAfter('XADD', count);
  await rig.sql(`BEGIN; ${copyRows(3)}; UPDATE t SET id = 9 WHERE id = 1; COMMIT`);
  await rig.events(count);
  // The three records of the key change move the position together.
  const ordinal = count === 6 ? undefined : Math.min(count, 3);
  await rig.until('the offset is stored', () => count === 6 || rig.offset().tailrace_ordinal === ordinal);
  await rig.kill();
  await rig.start({ 'debezium.sink.redis.address': rig.redis.address });
  await rig.settle();
  const all = ['c1', 'c2', 'c3', 'd1', '-1', 'c9'];
  const summary = await rig.summary();
  expect([...new Set(summary)]).toEqual(all);
  if (count < 6) expect(summary).toEqual([...all.slice(0, count), ...all.slice(ordinal)]);
});

test('clean restarts under concurrent writers repeat nothing', async () => {
  const rig = await servers.rig(`${TABLE} INSERT INTO t SELECT g, 'old' FROM generate_series(1, 2000) g`);
  const writers = await startWriters(rig);
  for (let restarts = 0; restarts < 4; restarts++) {
    await rig.start();
    await writers.advance(30);
    await rig.stop();
  }
  await writers.stop();
  await rig.start();
  await rig.expectRebuilt();
  expect(duplicates(await rig.events())).toEqual([]);
});
