import { expect, test } from 'vitest';
import { TABLE, useServers } from '../../support/rig.ts';

const servers = useServers();

test('each database has its own slot, offset and topics, fails alone, and can join later', async () => {
  const rig = await servers.rig(null, {
    'database.dbname': undefined,
    'database.names': 'shop,Late Comer',
    'slot.name': 'many',
    'debezium.api.enabled': true,
    'signal.enabled.channels': 'in-process',
  });
  const sql = (database, text) => rig.postgres.query(text, database);
  const create = async (database) => {
    await rig.postgres.query(`CREATE DATABASE "${database}" TEMPLATE ${rig.database}`);
  };
  const summary = (database, count) => rig.summary(count, `cdc.${database}.public.t`);
  await rig.sql(`${TABLE} INSERT INTO t VALUES (1)`);
  await create('shop');
  await create('third');

  await rig.start();
  await rig.unhealthy('source.Late Comer', /PG_DATABASE_MISSING/);
  await sql('shop', 'INSERT INTO t VALUES (2)');
  expect(await summary('shop', 2)).toEqual(['r1', 'c2']);
  await create('Late Comer');
  const [late] = await rig.events(1, 'cdc.Late_Comer.public.t');
  expect(late.value.source).toMatchObject({ name: 'cdc', db: 'Late Comer' });
  await rig.until('all are healthy', async () => (await rig.health()).code === 200);
  await rig.logged(/Streaming from \S+ on the slot many_late_comer_[0-9a-f]{8}\./);
  await rig.stop();

  await sql('Late Comer', 'INSERT INTO t VALUES (3)');
  await rig.start({ 'database.names': 'third,shop,Late Comer' });
  expect(await summary('third', 1)).toEqual(['r1']);
  expect(await summary('Late_Comer', 2)).toEqual(['r1', 'c3']);
  await rig.tailrace(['snapshot', 'public.t', '--database', 'third', '--url', await rig.url()]);
  expect([await summary('third', 2), await summary('shop')]).toEqual([
    ['r1', 'r1'],
    ['r1', 'c2'],
  ]);
  expect(rig.log).not.toContain('so this is a first start');
  await rig.stop();
  await rig.refuses('CONFIG_INVALID', { 'database.names': 'a b,a_b' });
});
