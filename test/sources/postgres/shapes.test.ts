import { expect, test } from 'vitest';
import { TABLE, useServers } from '../../support/rig.ts';

// An event has the shape, the key and the name that its table had when it was written.

const servers = useServers();

async function writtenWhileStopped(setup, changes, properties) {
  const rig = await servers.rig(setup, properties);
  await rig.start();
  await rig.stop();
  for (const sql of changes) await rig.sql(sql);
  await rig.start();
  await rig.settle();
  return rig;
}

test.each([
  ['the table is dropped', 'DEFAULT', 'DROP TABLE t'],
  ['its key column is renamed', 'DEFAULT', 'ALTER TABLE t RENAME id TO code'],
  ['its key column is renamed, under a full identity', 'FULL', 'ALTER TABLE t RENAME id TO code'],
  ['it gets another key', 'DEFAULT', "UPDATE t SET v = 'x'; ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (v)"],
  ['the column becomes required', 'DEFAULT', "UPDATE t SET v = 'x'; ALTER TABLE t ALTER v SET NOT NULL"],
  ['the column is dropped', 'DEFAULT', 'ALTER TABLE t DROP v'],
])('a change keeps its columns and key although %s before it is read', async (_, identity, migration) => {
  const rig = await writtenWhileStopped(`${TABLE} ALTER TABLE t REPLICA IDENTITY ${identity}`, [
    'INSERT INTO t VALUES (1, NULL)',
    migration,
  ]);
  const [{ key, value }] = await rig.events(1);
  expect([key, value.after]).toEqual([{ id: 1 }, { id: 1, v: null }]);
});

test('enum labels that are added, renamed or dropped with their type still arrive', async () => {
  const rig = await writtenWhileStopped(
    "CREATE TYPE mood AS ENUM ('old'); CREATE TYPE gone AS ENUM ('was'); CREATE TABLE t (id int PRIMARY KEY, m mood, g gone)",
    [
      "INSERT INTO t VALUES (1, 'old', 'was'), (2, 'old', 'was')",
      "ALTER TYPE mood RENAME VALUE 'old' TO 'sad'; DROP TYPE gone CASCADE",
      "INSERT INTO t VALUES (3, 'sad')",
    ],
    { 'debezium.format.value.schemas.enable': true },
  );
  await rig.sql("ALTER TYPE mood ADD VALUE 'new'");
  await rig.sql("INSERT INTO t VALUES (4, 'new')");
  const events = await rig.events(4);
  expect(events.map(({ value }) => Object.values(value.payload.after).join())).toEqual([
    '1,old,was',
    '2,old,was',
    '3,sad',
    '4,new',
  ]);
  expect(events[3].value.schema.fields[1].fields[1].parameters).toEqual({ allowed: 'sad,new' });
});

test('a key column that is excluded from the value is still in the key', async () => {
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (7, 'a')`, { 'column.exclude.list': 'public.t.id' });
  await rig.start();
  await rig.sql("INSERT INTO t VALUES (8, 'b')");
  expect((await rig.events(2)).map(({ key, value }) => [key, value.after])).toEqual([
    [{ id: 7 }, { v: 'a' }],
    [{ id: 8 }, { v: 'b' }],
  ]);
});

test.each([
  [
    'an identity index',
    'ALTER TABLE t ALTER v SET NOT NULL; CREATE UNIQUE INDEX i ON t (v); ALTER TABLE t REPLICA IDENTITY USING INDEX i',
    {},
    { id: 7 },
  ],
  ['message.key.columns', '', { 'message.key.columns': 'public.t:v' }, { v: 'b' }],
])('a key that %s puts outside the log is not invented for a delete', async (_, setup, properties, key) => {
  const rig = await servers.rig(`${TABLE} ${setup}`, properties);
  await rig.start({ 'snapshot.mode': 'no_data' });
  expect(rig.log).toMatch(/The key of public\.t .*message\.key\.columns/);
  await rig.sql("INSERT INTO t VALUES (7, 'a'); UPDATE t SET v = 'b'; DELETE FROM t");
  await rig.settle();
  expect((await rig.events()).slice(1).map((event) => [event.value.op, event.key])).toEqual([
    ['u', key],
    ['d', null],
  ]);
});

test('odd names survive every query, and two tables on one topic are warned of', async () => {
  const names = ['A.b', 'q"x', "it's\\", '顧客', '注文'];
  const quoted = names.map((name) => `"S p"."${name.replaceAll('"', '""')}"`);
  const rig = await servers.rig(
    `CREATE SCHEMA "S p"; ${quoted.map((name) => `CREATE TABLE ${name} ("i""d" int PRIMARY KEY); INSERT INTO ${name} VALUES (1);`).join('')}`,
    {
      'publication.name': `My"Pub', x`,
      'publication.autocreate.mode': 'filtered',
      'replica.identity.autoset.values': 'S p.*:FULL',
      'snapshot.locking.mode': 'shared',
    },
  );
  await rig.start();
  await rig.sql(quoted.map((name) => `INSERT INTO ${name} VALUES (2);`).join(''));
  await rig.settle();
  const events = (await Promise.all((await rig.redis.client.keys('*')).map((stream) => rig.events(0, stream)))).flat();
  expect(events.map(({ key, value }) => `${value.source.table} ${key['i"d']}`).sort()).toEqual(
    names.flatMap((name) => [`${name} 1`, `${name} 2`]).sort(),
  );
  expect(rig.log).toMatch(/share the topic cdc\.S_p\.__\./);
});

test("an old row's NULL stays null although the column is required by then", async () => {
  const rig = await writtenWhileStopped(
    'CREATE TABLE t (id int PRIMARY KEY, n int); ALTER TABLE t REPLICA IDENTITY FULL; INSERT INTO t VALUES (1)',
    ['UPDATE t SET n = 0; ALTER TABLE t ALTER n SET NOT NULL'],
    { 'skip.messages.without.change': true },
  );
  expect((await rig.events(2))[1].value).toMatchObject({ before: { n: null }, after: { n: 0 } });
});

test('an index that is unique among some rows only gives no key', async () => {
  const rig = await servers.rig(
    "CREATE TABLE t (id int, v text); CREATE UNIQUE INDEX ON t (id) WHERE v = 'live'; INSERT INTO t VALUES (1, 'live'), (1, 'old')",
  );
  await rig.start();
  expect((await rig.events(2)).map(({ key }) => key)).toEqual([null, null]);
});

test('a table that has left the cache comes back with the shape of its time', async () => {
  const rig = await writtenWhileStopped(
    "CREATE TYPE mood AS ENUM ('old'); CREATE TABLE t (id int PRIMARY KEY, v text, m mood); CREATE TABLE other (id serial PRIMARY KEY)",
    [
      ...[1, 2].map((id) => `INSERT INTO t VALUES (${id}, NULL, 'old'); INSERT INTO other DEFAULT VALUES`),
      "ALTER TYPE mood RENAME VALUE 'old' TO 'sad'; UPDATE t SET v = 'x' WHERE id = 1; DELETE FROM t WHERE id = 2",
      'ALTER TABLE t ALTER v SET NOT NULL, ADD n int',
      ...[3, 4].map((id) => `INSERT INTO other DEFAULT VALUES; INSERT INTO t VALUES (${id}, 'y', 'sad', 7)`),
    ],
    { 'tailrace.source.table.cache.size': 1 },
  );
  expect((await rig.events(7)).map(({ key, value }) => [key.id, value?.after])).toEqual([
    [1, { id: 1, v: null, m: 'old' }],
    [2, { id: 2, v: null, m: 'old' }],
    [1, { id: 1, v: 'x', m: 'sad' }],
    [2, null],
    [2, undefined],
    [3, { id: 3, v: 'y', m: 'sad', n: 7 }],
    [4, { id: 4, v: 'y', m: 'sad', n: 7 }],
  ]);
  expect(await rig.summary(4, 'other')).toEqual(['c1', 'c2', 'c3', 'c4']);
});
