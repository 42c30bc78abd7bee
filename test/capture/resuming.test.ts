import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { Progress } from '../../src/capture/snapshots/progress.ts';
import { startProxy } from '../support/proxy.ts';
import { TABLE, useServers } from '../support/rig.ts';
import { ids } from '../support/signals.ts';
import { startWriters } from '../support/writers.ts';

const servers = useServers();
const ROWS = 12_000;
const QUEUE = 200;
const fill = (table) => `INSERT INTO ${table} SELECT g, repeat('old ', 100) FROM generate_series(1, ${ROWS}) g;`;

/** Kills the server when the sink has about that many rows of the table, and their offset has had time to be stored. */
async function killAt(rig, rows, table = 't') {
  const sink = await startProxy(rig.redis.port);
  sink.freezeAfter(`{"id":${rows}}`, 0);
  rig.launch({
    'debezium.sink.redis.address': sink.address,
    'max.queue.size': QUEUE,
    'offset.flush.interval.ms': 60_000,
  });
  await rig.until('the sink hangs', () => sink.isFrozen);
  let last;
  await rig.until('the offset rests', async () => {
    const previous = last;
    last = rig.offset()?.tailrace_snapshot;
    await rig.sql('SELECT pg_sleep(0.3)');
    return last?.includes('"at"') && last === previous;
  });
  await rig.kill();
  rig.set({ 'debezium.sink.redis.address': rig.redis.address, 'offset.flush.interval.ms': 0 });
  return (await rig.events(0, table)).length;
}

const readsIn = (events) => events.filter(({ value }) => value?.op === 'r').length;

test('after a kill at 90% only the rest is read, with writes going on throughout', async () => {
  const rig = await servers.rig(`${TABLE} ${fill('t')} CREATE TABLE a (id int PRIMARY KEY); INSERT INTO a VALUES (1)`);
  const writers = await startWriters(rig);
  const before = await killAt(rig, ROWS * 0.9);
  await writers.advance(30);
  await rig.start();
  await writers.advance(30);
  await writers.stop();
  await rig.expectRebuilt();
  const after = (await rig.events()).slice(before);
  const inserted = after.filter(({ value }) => value?.op === 'c').length;
  expect(before).toBeGreaterThan(ROWS * 0.7);
  expect(readsIn(after)).toBeLessThan((await rig.sql('SELECT FROM t')).length - before + 2 * QUEUE + 3 * inserted);
  expect(await rig.summary(1, 'a')).toEqual(['r1']);
  expect(rig.offset()).not.toHaveProperty('snapshot');
});

test('a table with no key resumes too, and has the rows that updates moved to the part that was read', async () => {
  const rig = await servers.rig(`CREATE TABLE t (id int, v text); ${fill('t')} DELETE FROM t WHERE id <= 100`, {
    'message.key.columns': 'public.t:id',
  });
  await rig.sql('VACUUM t');
  const before = await killAt(rig, ROWS / 2);
  await rig.sql("UPDATE t SET v = repeat('new ', 120) WHERE id BETWEEN 11000 AND 11020");
  expect((await rig.sql("SELECT FROM t WHERE id >= 11000 AND ctid < '(10,0)'")).length).toBeGreaterThan(0);
  await rig.start();
  await rig.expectRebuilt();
  expect(readsIn((await rig.events()).slice(before))).toBeLessThan(ROWS - before + 2 * QUEUE);
});

test('a row that moved with a large value, which its update leaves out, is still read', async () => {
  const rig = await servers.rig(
    `${TABLE} ${fill('t')} ALTER TABLE t ADD large text; ALTER TABLE t ALTER large SET STORAGE EXTERNAL;
     INSERT INTO t SELECT g, 'old', repeat('x', 3000) FROM generate_series(20001, 20200) g; DELETE FROM t WHERE id <= 100`,
  );
  await rig.sql('VACUUM t');
  await killAt(rig, ROWS / 2);
  await rig.sql("UPDATE t SET v = repeat('new ', 120) WHERE id > 20000");
  expect((await rig.sql("SELECT FROM t WHERE id > 20000 AND ctid < '(10,0)'")).length).toBeGreaterThan(0);
  await rig.start();
  await rig.expectRebuilt();
});

test.each([
  ['the table was rewritten', (rig) => rig.sql('CREATE INDEX down ON t (id DESC); CLUSTER t USING down')],
  ['the slot was dropped', async (rig) => rig.dropSlot().then(() => rig.sql("UPDATE t SET v = 'new' WHERE id = 1"))],
])('it starts over if %s meanwhile', async (_, change) => {
  const rig = await servers.rig(`${TABLE} ${fill('t')}`);
  await killAt(rig, ROWS / 2);
  await change(rig);
  await rig.start();
  await rig.expectRebuilt();
});

test('`initial_only` resumes without a slot', async () => {
  const rig = await servers.rig(`${TABLE} ${fill('t')}`, { 'snapshot.mode': 'initial_only' });
  await killAt(rig, ROWS / 2);
  expect(await rig.launch().exit).toBe(0);
  const sent = await ids(rig);
  expect(new Set(sent).size).toBe(ROWS);
  expect(sent.length).toBeLessThan(ROWS + 2 * QUEUE);
});

test('several connections share one moment, across tables and within one, and mark each table once', async () => {
  const rig = await servers.rig(`${TABLE} ${fill('t')} CREATE TABLE u (LIKE t INCLUDING ALL); ${fill('u')}`);
  const writers = await startWriters(rig);
  await writers.advance(10);
  await rig.start({ 'snapshot.max.threads': 3, 'max.queue.size': QUEUE });
  await writers.stop();
  await rig.expectRebuilt();
  await rig.expectRebuilt('u');
  const arrivals = (await rig.events()).filter(({ value }) => ['r', 'c'].includes(value?.op)).map(({ key }) => key.id);
  expect(arrivals).toHaveLength(new Set(arrivals).size);
  const markers = async (table) =>
    (await rig.events(0, table))
      .map(({ value }) => value?.source.snapshot)
      .filter((marker) => /^(first|last)/.test(marker));
  expect([await markers('t'), await markers('u')].flat().sort()).toEqual([
    'first',
    'first_in_data_collection',
    'last',
    'last_in_data_collection',
  ]);
  const order = await ids(rig, 'u');
  // Postgres 12 and 13 cannot read a range of pages.
  expect(order.every((id, index) => id === index + 1)).toBe(servers.version < 14);
});

test('a worker thread gives the same bytes, and leaves rows with a warning to the main one', async () => {
  const rig = await servers.rig(
    `CREATE TYPE mood AS ENUM ('ok'); CREATE TABLE t (id int PRIMARY KEY, m mood, secret text, hidden int, n numeric(9, 2));
     INSERT INTO t SELECT g, 'ok', 'é', 1, CASE WHEN g % 7000 = 0 THEN 'NaN' ELSE g / 7.0 END FROM generate_series(1, 50000) g`,
    {
      'snapshot.mode': 'initial_only',
      'offset.storage': 'memory',
      'column.mask.with.3.chars': 'public.t.secret',
      'column.exclude.list': 'public.t.hidden',
    },
  );
  const snapshot = async (threads) => {
    await rig.redis.client.flushall();
    expect(await rig.launch({ 'snapshot.max.threads': threads }).exit).toBe(0);
    expect(rig.log).toContain('7 values were sent as null');
    expect(rig.log).not.toContain('thread failed');
    const entries = await rig.redis.client.xrange('cdc.public.t', '-', '+');
    const timeless = (text) =>
      text.replace(
        /"(ts_.s|txId|lsn|sequence)":("[^}]*\]"|\d+)|"snapshot":"(first|last)"/g,
        (_, name) => name ?? '"snapshot":"true"',
      );
    return entries.map(([, [key, value]]) => `${key} ${timeless(value)}`).sort();
  };
  const [alone, helped] = [await snapshot(1), await snapshot(2)];
  expect([helped.length, helped.find((entry, index) => entry !== alone[index])]).toEqual([50_000, undefined]);
  expect(rig.log.includes('Started a worker thread')).toBe(availableParallelism() > 1);
});

test('a parallel snapshot of a partitioned table resumes each of its ranges', async () => {
  const rig = await servers.rig(
    `CREATE TABLE t (id int PRIMARY KEY, v text) PARTITION BY HASH (id);
     ${[0, 1].map((n) => `CREATE TABLE p${n} PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER ${n});`).join('')}
     ${fill('t')} ANALYZE t`,
    { 'snapshot.max.threads': 4, 'table.include.list': 'public.t' },
  );
  const [{ id }] = await rig.sql('SELECT id FROM p1 ORDER BY id OFFSET 1000 LIMIT 1');
  await killAt(rig, id);
  await rig.start({ 'snapshot.max.threads': 2 });
  await rig.expectRebuilt();
  expect((await ids(rig)).length).toBeLessThan(ROWS + 3 * QUEUE);
});

test("the progress of 2,000 tables fits Debezium's offset table, and is trusted only for the same tables", () => {
  const keys = Array.from({ length: 2000 }, (_, number) => `${16_384 + number} public.table_${number}`);
  const progress = new Progress(undefined);
  progress.setUnits(keys);
  for (const key of keys.slice(0, 1000)) progress.finish(key);
  const text = JSON.stringify(progress.save());
  expect(text.length).toBeLessThan(700);

  const [same, other] = [new Progress(JSON.parse(text)), new Progress(JSON.parse(text))];
  expect([same.setUnits(keys.toReversed()), other.setUnits(keys.slice(1))]).toEqual([true, false]);
  expect(keys.filter((key) => same.isFinished(key))).toEqual(keys.slice(0, 1000));
  expect(keys.slice(1).filter((key) => other.isFinished(key))).toEqual([]);
});
