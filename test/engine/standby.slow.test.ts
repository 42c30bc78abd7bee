import { expect, test } from 'vitest';
import { startProxy } from '../support/proxy.ts';
import { TABLE, useServers } from '../support/rig.ts';

const servers = useServers();
const STANDBY = { 'tailrace.standby.enabled': true };

async function startPair(rig, properties) {
  await rig.start({ ...STANDBY, ...properties });
  const first = rig.server;
  rig.launch({ 'debezium.sink.redis.address': rig.redis.address, 'database.port': rig.postgres.port });
  await rig.logged('This one is a standby');
  return first;
}

test('a standby says so, delivers nothing, and goes on from the offset when the first is killed', async () => {
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1)`);
  const first = await startPair(rig);
  expect(await rig.health()).toMatchObject({ code: 200, checks: [{ data: { role: 'standby' } }] });
  await rig.sql('INSERT INTO t VALUES (2)');
  await rig.until(
    'it is stored',
    async () => (await rig.events()).length === 2 && rig.offset().lsn > (await rig.events())[1].value.source.lsn,
  );
  await first.stop('SIGKILL');
  await rig.sql('INSERT INTO t VALUES (3)');
  await rig.settle();
  expect(await rig.summary()).toEqual(['r1', 'c2', 'c3']);
  expect((await rig.health()).checks[0]).not.toHaveProperty('data');
});

test('a frozen process is replaced, drops what it had queued when it thaws, and becomes the standby', async () => {
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1, 'first')`);
  const sink = await startProxy(rig.redis.port);
  const first = await startPair(rig, { 'debezium.sink.redis.address': sink.address });
  sink.refuse();
  await rig.sql("UPDATE t SET v = 'stale'");
  await first.until('it has the change queued', () => first.output.includes('The sink failed'));
  first.process.kill('SIGSTOP');
  await rig.sql("UPDATE t SET v = 'last'");
  await rig.events(3);
  sink.mend();
  first.process.kill('SIGCONT');
  await first.until('it stands by', () => first.output.includes('This one is a standby'));
  await rig.settle();
  expect(await rig.server.stop()).toBe(0);
  await rig.sql("UPDATE t SET v = 'back'");
  rig.server = first;
  expect((await rig.events(4)).map(({ value }) => value.after.v)).toEqual(['first', 'stale', 'last', 'back']);
});

test('a process that is cut off from the database stops writing before the standby begins', async () => {
  const rig = await servers.rig(TABLE);
  const [database, sink] = [await startProxy(rig.postgres.port), await startProxy(rig.redis.port)];
  const first = await startPair(rig, { 'database.port': database.port, 'debezium.sink.redis.address': sink.address });
  sink.refuse();
  await rig.sql('INSERT INTO t VALUES (1)');
  await first.until('it has the change queued', () => first.output.includes('The sink failed'));
  database.freeze();
  await rig.events(1);
  sink.mend();
  await first.until('it gives up its right', () => first.output.includes('The right to deliver is lost'));
  expect(await rig.summary()).toEqual(['c1']);
});
