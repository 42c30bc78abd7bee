import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { batches, FatalError, run } from '../../src/index.ts';
import { TABLE, useServers } from '../support/rig.ts';

const servers = useServers();
const ROWS = `${TABLE} INSERT INTO t VALUES (1), (2), (3);`;

function propertiesOf(rig) {
  const own = Object.entries(rig.installation.properties).filter(([key]) => !/^(quarkus|debezium\.sink)\./.test(key));
  const more = { 'debezium.source.offset.storage.file.filename': rig.offsetsFile, 'debezium.source.max.batch.size': 1 };
  return { ...Object.fromEntries(own), ...more };
}

const idOf = ({ key }) => JSON.parse(key).id;

test('only acknowledged batches move the offset, whether the loop is left or the handler throws', async () => {
  const rig = await servers.rig(ROWS);
  const properties = propertiesOf(rig);
  const seen = [];
  const stop = new AbortController();
  const handle = (events) => {
    seen.push(...events.map(idOf));
    if (seen.at(-1) === 3) stop.abort();
  };
  await run({ properties, signal: stop.signal }, handle);
  await rig.sql('INSERT INTO t VALUES (4), (5), (6)');

  for await (const { events, acknowledge } of batches({ properties })) {
    seen.push(...events.map(idOf));
    if (seen.at(-1) === 5) break;
    acknowledge();
  }
  const failure = new Error('not now');
  const failing = (events) =>
    seen.push(...events.map(idOf)) && seen.at(-1) === 6 ? Promise.reject(failure) : undefined;
  await expect(run({ properties }, failing)).rejects.toBe(failure);
  const last = new AbortController();
  for await (const { events, acknowledge } of batches({ properties, signal: last.signal })) {
    seen.push(...events.map(idOf));
    last.abort();
    acknowledge();
  }
  expect(seen).toEqual([1, 2, 3, 4, 5, 5, 6, 6]);
});

test('two engines share a process, one with its configured sink, and install no handler', async () => {
  const [one, two] = [await servers.rig(ROWS), await servers.rig(`${TABLE} INSERT INTO t VALUES (7)`)];
  const handlers = () => ['SIGTERM', 'SIGINT', 'uncaughtException', 'exit'].map((name) => process.listenerCount(name));
  const before = handlers();
  const stop = new AbortController();
  const toRedis = {
    ...propertiesOf(two),
    'debezium.sink.type': 'redis',
    'debezium.sink.redis.address': two.redis.address,
  };
  const second = run({ properties: toRedis, signal: stop.signal });
  for await (const { events } of batches({ properties: propertiesOf(one) })) {
    await expect.poll(() => two.redis.client.xlen('cdc.public.t'), { timeout: 60_000 }).toBe(1);
    expect([events.map(idOf), handlers()]).toEqual([[1], before]);
    break;
  }
  stop.abort();
  await second;
});

test('a mistake is thrown with its code and remedy', async () => {
  const error = await batches({ properties: {} })
    .next()
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(FatalError);
  expect(error).toMatchObject({ code: 'CONFIG_INVALID', message: expect.stringContaining('connector.class') });
});

test("the manual's example imports the package, listens on no port, and lets the process end by itself", async () => {
  const rig = await servers.rig(ROWS);
  const { folder } = rig.installation;
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(process.cwd(), join(folder, 'node_modules/tailrace'));
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync('docs/embedding.md', 'utf8'));
  const ours = `const properties = ${JSON.stringify(propertiesOf(rig))};`;
  const spy = "process.on('SIGTERM', () => console.log('resources', process.getActiveResourcesInfo().join()));";
  writeFileSync(join(folder, 'example.mjs'), spy + example.replace(/const properties = \{.*?\};/s, () => ours));
  const child = rig.installation.launch([process.execPath, 'example.mjs']);
  await child.until('it prints the last row', () => child.output.includes('"id":3'));
  expect(await child.stop()).toBe(0);
  expect(child.output).toMatch(/resources .*PipeWrap/);
  expect(child.output).not.toContain('TCPServerWrap');
});
