import { expect, onTestFinished, test } from 'vitest';
import { TABLE, useServers } from '../support/rig.ts';
import { readAvro } from './decoders.ts';
import { startStandInRegistry } from './stand-in-registry.ts';

const servers = useServers();
const DOWN = () => [503, { message: 'in maintenance' }];
const UP = () => undefined;

async function avroRig(setup, properties) {
  const registry = await startStandInRegistry();
  onTestFinished(() => registry.remove());
  const rig = await servers.rig(setup, {
    'debezium.format.value': 'avro',
    'debezium.format.value.schema.registry.url': registry.url(),
    ...properties,
  });
  const rows = async (table = 't') =>
    (await rig.redis.client.xrangeBuffer(`cdc.public.${table}`, '-', '+')).map(
      ([, [, value]]) => readAvro(value.subarray(5), registry.schemas[value.readUInt32BE(1) - 1].text).after,
    );
  const ids = async (table) => (await rows(table)).map(({ id }) => id);
  return { rig, registry, rows, ids };
}

const upTo = (last) => Array.from({ length: last }, (_, index) => index + 1);

test('a snapshot waits for a registry that is down, and health says why', async () => {
  const { rig, registry, ids } = await avroRig(`${TABLE} INSERT INTO t SELECT generate_series(1, 700)`);
  registry.intercept = DOWN;
  rig.launch();
  await rig.unhealthy('format', /503.*in maintenance/);
  expect(await ids()).toEqual([]);
  registry.intercept = UP;
  await rig.settle();
  expect(await ids()).toEqual(upTo(700));
  expect((await rig.health()).status).toBe('UP');
});

test('no offset passes a held change, so a stop loses nothing', async () => {
  const { rig, registry, ids } = await avroRig(`${TABLE} CREATE TABLE u (id int PRIMARY KEY)`, {
    'debezium.termination.wait': 1,
  });
  await rig.start();
  await rig.sql('INSERT INTO t VALUES (1)');
  await rig.settle();
  registry.intercept = DOWN;
  const [{ lsn }] = await rig.sql("SELECT (pg_current_wal_insert_lsn() - '0/0')::float8 AS lsn");
  await rig.sql('INSERT INTO u VALUES (1)');
  // Its schema is known, but it must not overtake the change before it.
  await rig.sql('INSERT INTO t VALUES (2)');
  await rig.unhealthy('format', /503/);
  const tries = registry.requests.length;
  await rig.until('it has tried again', () => registry.requests.length > tries + 2);
  await rig.server.stop();
  await rig.ends('STOP_TIMED_OUT');
  expect(await ids()).toEqual([1]);
  expect(rig.offset().lsn).toBeLessThanOrEqual(lsn);
  expect((await rig.slot()).confirmed).toBeLessThanOrEqual(lsn);

  registry.intercept = UP;
  await rig.start();
  await rig.settle();
  expect([await ids(), await ids('u')]).toEqual([[1, 2], [1]]);
});

test('a stop is clean if the registry answers in time', async () => {
  const { rig, registry, ids } = await avroRig();
  await rig.start();
  registry.intercept = DOWN;
  await rig.sql('INSERT INTO t SELECT generate_series(1, 3)');
  await rig.unhealthy('format', /503/);
  const stopped = rig.stop();
  await rig.logged(/Stopping/i);
  registry.intercept = UP;
  await stopped;
  expect((await ids())[0]).toBe(1);
  await rig.start();
  await rig.settle();
  expect(await ids()).toEqual(upTo(3));
});

test('a change that the format cannot write follows the failure policy', async () => {
  const { rig, ids } = await avroRig('CREATE TABLE t (id int PRIMARY KEY, n numeric(5,2) NOT NULL)');
  await rig.start();
  await rig.sql("INSERT INTO t VALUES (1, 'NaN'), (2, 2)");
  expect(await rig.ends('EVENT_FAILED')).toMatch(/null in cdc.public.t.Envelope.after.n.*public\.t/);
  await rig.start({ 'event.processing.failure.handling.mode': 'warn' });
  await rig.settle();
  expect(await ids()).toEqual([2]);
});

test('so does one that waited for the registry', async () => {
  const { rig, registry, ids } = await avroRig('CREATE TABLE t (id int PRIMARY KEY, n numeric(5,2) NOT NULL)');
  // The key's schema is asked for before the value is written.
  await rig.start({
    'event.processing.failure.handling.mode': 'warn',
    'debezium.format.key': 'avro',
    'debezium.format.key.schema.registry.url': registry.url(),
  });
  registry.intercept = DOWN;
  await rig.sql("INSERT INTO t VALUES (1, 'NaN'), (2, 2), (3, 3)");
  await rig.unhealthy('format', /503/);
  registry.intercept = UP;
  await rig.settle();
  expect(await ids()).toEqual([2, 3]);
  expect(rig.log).toMatch(/for cdc.public.t with key 1\. Left out/);
});

test('a refused schema ends the process, and its changes come after the cure', async () => {
  const { rig, registry, rows } = await avroRig(TABLE, { 'event.processing.failure.handling.mode': 'warn' });
  await rig.start();
  await rig.sql('INSERT INTO t VALUES (1)');
  await rig.settle();
  registry.intercept = () => [409, { message: 'incompatible' }];
  await rig.sql('ALTER TABLE t DROP v; INSERT INTO t VALUES (2)');
  expect(await rig.ends('REGISTRY_REFUSED')).toContain('cdc.public.t-value: incompatible');
  registry.intercept = UP;
  await rig.start();
  await rig.settle();
  expect(await rows()).toEqual([{ id: 1, v: null }, { id: 2 }]);
});
