import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { useServers } from '../support/rig.ts';
import { CONNECT, propertiesOf, UNWRAP } from './support.ts';

const servers = useServers();

const settingsIn = (text, start) =>
  Object.fromEntries(
    [...text.matchAll(/^([\w.]+)=(.*)$/gm)].map((line) => line.slice(1)).filter(([key]) => start.test(key)),
  );

test("the manual's converter and transform run, and a converter can take a type that has no mapping", async () => {
  const rig = await servers.rig(`CREATE TYPE pair AS (a int, b int);
    CREATE TABLE t (id serial PRIMARY KEY, raw bytea, email text, p pair);
    INSERT INTO t VALUES (1, '\\x00ff10', 'ann@example.org', (1,2)), (2, NULL, NULL, NULL);`);
  const write = (name, text) => writeFileSync(join(rig.installation.folder, name), text);
  const [, manual] = readFileSync('docs/transforms.md', 'utf8').split('## Your own modules');
  write('package.json', '{"type":"module"}');
  for (const [, name, code] of manual.matchAll(/```js\n\/\/ (\S+)\n(.*?)```/gs)) write(name, code);
  write(
    'pair.js',
    "export default () => (c) => c.typeName === 'int4' ? { schema: { type: 'int64' }, convert: (n) => n * 10 } : c.name === 'p' ? { schema: { type: 'string' }, convert: (t) => t.slice(1, -1) } : undefined",
  );
  await rig.start({
    ...settingsIn(manual, /^debezium/),
    'debezium.source.converters': 'bytes,pair',
    'pair.type': './pair.js',
  });
  expect(await rig.rowsBothWays()).toEqual([
    { id: 10, raw: [0, 255, 16], email: '***@example.org', p: '1,2' },
    { id: 20, raw: null, email: null, p: null },
  ]);
});

test('the outbox example does what it says, and dropped records move the offset', async () => {
  const example = readFileSync('conf/examples/outbox.properties', 'utf8');
  const [create, insert] = example
    .match(/^# {3}.*/gm)
    .map((line) => line.slice(1))
    .join('\n')
    .split(';');
  const rig = await servers.rig(create.replace('gen_random_uuid()', 'md5(random()::text)::uuid'));
  await rig.start(settingsIn(example, /transforms|format|include/));
  await rig.sql(insert);
  await rig.settle();
  const delivered = rig.offset().lsn;
  await rig.sql('DELETE FROM outbox');
  await rig.settle();
  expect(rig.offset().lsn).toBeGreaterThan(delivered);
  const entries = await rig.redis.client.xrange('events.order', '-', '+');
  expect(entries.map(([, fields]) => fields)).toEqual([
    expect.arrayContaining(['"1042"', '{"lines":[],"total":59.5}', 'EVENTTYPE', '"OrderPlaced"', 'ID']),
  ]);
});

test('a failure names the right row, and the failure mode gets past it', async () => {
  const steps = [
    UNWRAP,
    { type: `${CONNECT}Cast$Value`, spec: 'v:int32' },
    { type: `${CONNECT}ValueToKey`, fields: 'v' },
  ];
  const rig = await servers.rig(
    "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'x'), (2, '20');",
    { ...propertiesOf(steps), 'provide.transaction.metadata': true },
  );
  const log = await rig.refuses('EVENT_FAILED');
  expect(log).toMatch(/s1\W+ failed: .* in public\.t with key id=1 in the snapshot\./);
  expect(log).not.toContain('id=2');
  await rig.start({ 'event.processing.failure.handling.mode': 'warn' });
  // The snapshot resumes after the stream has begun, and would read rows that are written before that.
  await rig.events(1);
  await rig.sql("INSERT INTO t VALUES (3, 'y'), (4, '40')");
  expect((await rig.events(2)).map(({ key }) => key)).toEqual([{ v: 20 }, { v: 40 }]);
  expect((await rig.events(2, 'cdc.transaction')).map(({ value }) => value.status)).toEqual(['BEGIN', 'END']);
  await rig.logged(/with key id=3 at \w+\/\w+\. Left out/);
});
