import { expect, onTestFinished, test } from 'vitest';
import { Postgres } from '../../../scripts/servers/postgres.ts';
import { obtainPostgres } from '../../../scripts/servers/postgres-binary.ts';
import { makeRig, TABLE, useServers } from '../../support/rig.ts';

// Capturing must never make the application's own writes fail, nor need more privileges than it has to.

const servers = useServers();
const KEYLESS = 'CREATE TABLE n (v int); INSERT INTO n VALUES (1);';
const published = async (rig) =>
  (await rig.sql("SELECT tablename FROM pg_publication_tables WHERE pubname = 'dbz_publication' ORDER BY 1")).map(
    (row) => row.tablename,
  );

test.each(['all_tables', 'filtered'])(
  'under %s a table with no key stays writable, and its inserts are streamed',
  async (mode) => {
    const rig = await servers.rig(
      `${TABLE} ${KEYLESS} CREATE TABLE heir () INHERITS (t); CREATE TABLE late (id int PRIMARY KEY DEFERRABLE)`,
    );
    await rig.start({ 'publication.autocreate.mode': mode });
    await rig.sql(
      'INSERT INTO n VALUES (2); UPDATE n SET v = 3; DELETE FROM n; INSERT INTO late VALUES (1); DELETE FROM late',
    );
    await rig.sql("INSERT INTO heir VALUES (5); INSERT INTO t VALUES (1); UPDATE t SET v = 'new'");
    expect(await rig.summary(2, 'n')).toEqual(['r', 'c']);
    expect(await rig.summary(2)).toEqual(['c1', 'u1']);
    expect(rig.log).toContain('ALTER TABLE "public"."n" REPLICA IDENTITY FULL;');

    await rig.stop();
    await rig.sql('ALTER TABLE n REPLICA IDENTITY FULL');
    await rig.start();
    await rig.sql('INSERT INTO n VALUES (4); DELETE FROM n');
    await rig.settle();
    expect(await rig.summary(0, 'n')).toEqual(['r', 'c', 'c', 'd', '-']);
  },
);

test('a table that is not captured stays writable too, and tables made later are followed', async () => {
  const rig = await servers.rig(KEYLESS, { 'table.exclude.list': 'public.n' });
  await rig.start();
  await rig.sql(
    `UPDATE n SET v = 2; ${TABLE} INSERT INTO t VALUES (1); CREATE TABLE m AS SELECT 1 AS v; UPDATE m SET v = 2`,
  );
  await rig.logged('Added public.t to the publication');
  await rig.sql("UPDATE t SET v = 'new'; DELETE FROM m");
  expect(await rig.summary(2)).toEqual(['c1', 'u1']);
});

test('an all-tables publication that exists is used, with a warning of what it breaks', async () => {
  const rig = await servers.rig(`${KEYLESS} CREATE PUBLICATION dbz_publication FOR ALL TABLES`);
  await rig.start();
  expect(rig.log).toMatch(/public\.n: Postgres refuses updates and deletes.*REPLICA IDENTITY FULL/);
});

test('a filtered publication follows the filters, and refuses a table that it would break', async () => {
  const rig = await servers.rig(`${TABLE} CREATE TABLE u (id int PRIMARY KEY); ${KEYLESS}`, {
    'publication.autocreate.mode': 'filtered',
  });
  await rig.start({ 'table.include.list': 'public.t' });
  expect(await published(rig)).toEqual(['t']);
  await rig.stop();
  expect(await rig.refuses('PG_PUBLICATION', { 'table.include.list': 'public.[un]' })).toContain(
    'REPLICA IDENTITY FULL',
  );
  await rig.start({ 'replica.identity.autoset.values': 'public.n:FULL, public.u:INDEX u_pkey' });
  expect(await published(rig)).toEqual(['n', 'u']);
  expect(await rig.sql("SELECT relreplident FROM pg_class WHERE relname IN ('n', 'u') ORDER BY relname")).toEqual([
    { relreplident: 'f' },
    { relreplident: 'i' },
  ]);
});

test('it warns of each way in which the stream holds less than the filters ask for', async () => {
  const rig = await servers.rig(
    `${TABLE} CREATE TABLE u (id int PRIMARY KEY); CREATE UNLOGGED TABLE fast (id int PRIMARY KEY);
     CREATE PUBLICATION dbz_publication FOR TABLE t ${servers.version >= 15 ? 'WHERE (id > 1)' : ''} WITH (publish = 'insert')`,
  );
  await rig.start();
  expect(rig.log).toContain('ADD TABLE "public"."u";');
  expect(rig.log).toContain('public.fast: changes are not streamed');
  expect(rig.log).toContain('does not publish these operations: u, d.');
  expect(rig.log.includes('has a row filter')).toBe(servers.version >= 15);
  await rig.stop();
  await rig.start({ 'table.include.list': 't' });
  expect(rig.log).toContain('No table is captured');
});

test('a plain replication role with SELECT and a ready-made publication is enough, and each lack is named', async () => {
  const rig = await servers.rig(
    `${TABLE} INSERT INTO t VALUES (1); CREATE ROLE plain LOGIN; REVOKE ALL ON SCHEMA public FROM public`,
    { 'database.user': 'plain' },
  );
  expect(await rig.refuses('PG_PERMISSION')).toContain('REPLICATION');
  await rig.sql('ALTER ROLE plain REPLICATION; ALTER ROLE plain SET default_transaction_read_only = on');
  expect(await rig.refuses('PG_PERMISSION')).toContain('CREATE PUBLICATION "dbz_publication" FOR ALL TABLES');
  expect(await rig.refuses('PG_PUBLICATION', { 'publication.autocreate.mode': 'disabled' })).toContain(
    'FOR TABLE ONLY "public"."t";',
  );
  await rig.sql('CREATE PUBLICATION dbz_publication FOR TABLE t');
  expect(await rig.refuses('PG_PERMISSION')).toContain('GRANT SELECT ON "public"."t" TO "plain";');
  await rig.sql(
    'GRANT USAGE ON SCHEMA public TO plain; GRANT SELECT ON t TO plain; ALTER TABLE t ENABLE ROW LEVEL SECURITY',
  );
  expect(await rig.refuses('PG_ROW_SECURITY')).toContain('ALTER ROLE "plain" BYPASSRLS;');
  expect(await rig.slot()).toBeUndefined();
  await rig.sql('ALTER TABLE t DISABLE ROW LEVEL SECURITY');
  await rig.start({ 'publication.autocreate.mode': undefined });
  await rig.sql("UPDATE t SET v = 'new'");
  expect(await rig.summary(2)).toEqual(['r1', 'u1']);
  await rig.stop();
});

test('a server that does not log for decoding is refused before anything is made', async () => {
  const postgres = await Postgres.start({ settings: { wal_level: 'replica' } });
  onTestFinished(() => postgres.remove());
  const rig = await makeRig({ postgres });
  expect(await rig.refuses('PG_SERVER_SETTINGS')).toContain('wal_level = logical');
  expect(await rig.sql('TABLE pg_publication')).toEqual([]);
});

const PARTITIONED = `
  CREATE TABLE t (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
  CREATE TABLE t_low PARTITION OF t FOR VALUES FROM (0) TO (10);
  CREATE TABLE t_high (v text, id int NOT NULL); ALTER TABLE t ATTACH PARTITION t_high FOR VALUES FROM (10) TO (20);
  INSERT INTO t VALUES (1, 'a'), (11, 'b');`;

test('a partitioned table and its partitions, all included, give each row once, under the name that the stream uses', async () => {
  const rig = await servers.rig(PARTITIONED);
  await rig.start();
  await rig.sql("UPDATE t SET v = 'new'");
  await rig.settle();
  expect([await rig.summary(0), await rig.summary(0, 't_low'), await rig.summary(0, 't_high')]).toEqual([
    [],
    ['r1', 'u1'],
    ['r11', 'u11'],
  ]);
});

test('naming only the parent captures its partitions under its name, new ones too', async () => {
  const rig = await servers.rig(PARTITIONED, {
    'table.include.list': 'public.t',
    'replica.identity.autoset.values': 'public.t:FULL',
  });
  await rig.start();
  await rig.sql(
    "CREATE TABLE t_rest PARTITION OF t DEFAULT; INSERT INTO t VALUES (21, 'c'); UPDATE t SET id = 12 WHERE id = 1",
  );
  await rig.expectRebuilt();
  expect(await rig.redis.client.keys('*')).toEqual(['cdc.public.t']);
  expect((await rig.events()).find(({ value }) => value?.op === 'd').value.before).toEqual({ id: 1, v: 'a' });
});

test('through the root, all included, each row comes once under the parent', async () => {
  const postgres = await Postgres.start({ bin: await obtainPostgres() });
  onTestFinished(() => postgres.remove());
  const rig = await makeRig({ postgres }, PARTITIONED, { 'publish.via.partition.root': true });
  await rig.start();
  await rig.sql("UPDATE t SET v = 'new'");
  await rig.settle();
  expect((await rig.summary()).sort()).toEqual(['r1', 'r11', 'u1', 'u11']);
  expect(await rig.redis.client.keys('*')).toEqual(['cdc.public.t']);
});

test('a virtual column under a full identity does not make updates fail', async () => {
  const postgres = await Postgres.start({ bin: await obtainPostgres() });
  onTestFinished(() => postgres.remove());
  const rig = await makeRig(
    { postgres },
    `${TABLE} ALTER TABLE t ADD g int GENERATED ALWAYS AS (id * 2) VIRTUAL, REPLICA IDENTITY FULL`,
  );
  await rig.start();
  await rig.sql("INSERT INTO t VALUES (1); UPDATE t SET v = 'new'");
  expect(await rig.summary(1)).toEqual(['c1']);
  expect(rig.log).toContain('public.t: only inserts and truncates are streamed');
});

test('a table with no key that is made later under an all-tables publication is warned of', async () => {
  const rig = await servers.rig();
  await rig.start();
  await rig.sql(KEYLESS);
  await rig.events(1, 'n');
  expect(rig.log).toContain('public.n has no replica identity');
});

test("a partition's changes arrive under the parent although it is detached or dropped before they are read", async () => {
  const rig = await servers.rig(PARTITIONED, { 'table.include.list': 'public.t' });
  await rig.start();
  await rig.stop();
  if (servers.version < 13) return void expect(rig.log).toContain('cannot be traced to the parent');
  await rig.sql('INSERT INTO t VALUES (2), (12)');
  await rig.sql('ALTER TABLE t DETACH PARTITION t_low; DROP TABLE t_high');
  await rig.start();
  expect((await rig.summary(4)).slice(2)).toEqual(['c2', 'c12']);
});

test('a publication that names partitions still captures them under the parent, with a warning', async () => {
  const rig = await servers.rig(`${PARTITIONED} CREATE PUBLICATION dbz_publication FOR ALL TABLES`, {
    'table.include.list': 'public.t',
  });
  await rig.start();
  await rig.sql(
    "CREATE TABLE t_rest PARTITION OF t DEFAULT; INSERT INTO t VALUES (21, 'c'), (12, 'd'); DROP TABLE t_high",
  );
  await rig.settle();
  expect((await rig.summary()).sort()).toEqual(['c12', 'c21', 'r1', 'r11']);
  expect(rig.log).toContain('cannot be traced to the parent');
});

test('a new partition that inherits no identity stays writable', async () => {
  const rig = await servers.rig(
    'CREATE TABLE p (n int) PARTITION BY LIST (n); CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1); ALTER TABLE p1 REPLICA IDENTITY FULL',
  );
  await rig.start({ 'publication.autocreate.mode': 'filtered' });
  await rig.sql('CREATE TABLE p2 PARTITION OF p DEFAULT; INSERT INTO p VALUES (2); UPDATE p SET n = 3');
  await rig.logged('public.p2: changes are not streamed');
});

test('beside a table with no key, a table that is renamed to the captured name is streamed whole', async () => {
  const rig = await servers.rig(`${TABLE} ${KEYLESS} CREATE TABLE fresh (LIKE t INCLUDING ALL)`, {
    'table.include.list': 'public.t',
  });
  await rig.start();
  await rig.sql("DROP TABLE t; ALTER TABLE fresh RENAME TO t; INSERT INTO t VALUES (1); UPDATE t SET v = 'new'");
  expect(await rig.summary(2)).toEqual(['c1', 'u1']);
});
