import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readAction } from '../../src/capture/signals/actions.ts';
import { TABLE, useServers } from '../support/rig.ts';
import { execute, ids, notices, ON_DEMAND, SIGNAL_TABLE, signalSql } from '../support/signals.ts';

const servers = useServers();
const ROWS = `${TABLE} INSERT INTO t VALUES (1, 'a'), (2, 'b');`;
const SNAPSHOT = { id: 'one', type: 'execute-snapshot', data: { 'data-collections': ['public.t'] } };
const API = { 'snapshot.mode': 'no_data', 'debezium.api.enabled': true, 'signal.enabled.channels': 'in-process' };

test.each([
  ['execute-snapshot', '[]', 'not a JSON object'],
  ['execute-snapshot', '{"data-collections": "public.t"}', 'not a list'],
  ['execute-snapshot', '{"data-collections": [1]}', 'text only'],
  ['execute-snapshot', '{"data-collections": ["t"], "type": "full"}', 'neither incremental nor blocking'],
  // Ignoring the condition would send the whole table.
  ['execute-snapshot', '{"data-collections": ["t"], "additional-conditions": [{"data-collection": "t"}]}', '"filter"'],
  ['execute-snapshot', '{"data-collections": ["t"], "additional-conditions": ["id > 1"]}', '"filter"'],
  ['stop-snapshot', '{"type": "blocking"}', 'only an incremental'],
  ['log', '', 'no "message"'],
  ['constructor', '', 'none of'],
])('%s with %s is refused', (type, data, reason) => {
  expect(() => readAction({ id: '1', type, data })).toThrow(reason);
});

test('stopping one table leaves the others, and notifications reach the log without keys', async () => {
  const rig = await servers.rig(
    `${SIGNAL_TABLE} ${ROWS} CREATE TABLE u (LIKE t INCLUDING ALL); INSERT INTO u TABLE t`,
    {
      ...ON_DEMAND,
      'notification.enabled.channels': 'sink,log',
    },
  );
  await rig.start();
  const stop = signalSql('stop-snapshot', { 'data-collections': ['"public"."t"'] });
  await rig.sql(execute(['[tu]']) + stop + signalSql('log', { message: 'Reached {}' }));
  await rig.settle();
  expect([await ids(rig), await ids(rig, 'u')]).toEqual([[], [1, 2]]);
  expect((await notices(rig)).join()).toBe(
    'SKIPPED,STARTED,ABORTED,IN_PROGRESS,TABLE_SCAN_COMPLETED public.u SUCCEEDED 2,COMPLETED',
  );
  expect(rig.log).toMatch(/Reached \{"lsn":\d+/);
  expect(rig.log).toContain('"type":"IN_PROGRESS"');
  expect(rig.log).not.toContain('last_processed_key');
});

test('the file channel takes lines as they come, passes over bad ones, and is emptied', async () => {
  const rig = await servers.rig(ROWS, {
    'snapshot.mode': 'no_data',
    'signal.enabled.channels': 'file',
    'signal.poll.interval.ms': 20,
  });
  const file = join(rig.installation.folder, 'file-signals.txt');
  writeFileSync(file, `\uFEFF${JSON.stringify(SNAPSHOT)}\r\nnonsense\n\n`);
  await rig.start();
  await rig.until('the file is empty', () => readFileSync(file, 'utf8') === '');
  appendFileSync(file, JSON.stringify({ ...SNAPSHOT, data: JSON.stringify(SNAPSHOT.data) }));
  expect(await rig.summary(4)).toEqual(['r1', 'r2', 'r1', 'r2']);
  expect(rig.log).toContain('is ignored: it is not JSON');
});

test("the manual's modules send signals and get notifications, and an unknown channel is refused", async () => {
  const rig = await servers.rig(ROWS, { 'snapshot.mode': 'no_data' });
  const examples = readFileSync('docs/snapshots.md', 'utf8').matchAll(/```js\n\/\/ (\S+)\n(.*?)```/gs);
  for (const [, name, code] of examples) {
    writeFileSync(join(rig.installation.folder, name), code.replaceAll('public.orders', 'public.t'));
  }
  expect(await rig.refuses('CONFIG_INVALID', { 'signal.enabled.channels': 'sqs' })).toContain('"sqs" is neither');
  await rig.start({ 'signal.enabled.channels': './daily.mjs', 'notification.enabled.channels': './done.mjs' });
  await rig.logged('public.t: SUCCEEDED');
  expect(await rig.summary(2)).toEqual(['r1', 'r2']);
});

test('the HTTP route is off by default, and once on takes only JSON with the token from no web page', async () => {
  const rig = await servers.rig(ROWS, { ...API, 'debezium.api.enabled': undefined, 'debezium.api.token': 's3cret' });
  const post = async (headers, body = JSON.stringify({ ...SNAPSHOT, data: JSON.stringify(SNAPSHOT.data) })) => {
    const all = { 'content-type': 'application/json', authorization: 'Bearer s3cret', ...headers };
    return (await fetch(`${await rig.url()}/api/signals`, { method: 'POST', headers: all, body })).status;
  };
  await rig.start();
  expect(await post()).toBe(404);
  expect(await rig.tailrace(['snapshot', 'public.t', '--url', await rig.url()], 1)).toContain('debezium.api.enabled');
  await rig.stop();
  await rig.start({ 'debezium.api.enabled': true });
  expect(await post({ authorization: 'Bearer guess' })).toBe(401);
  expect(await post({ origin: 'http://page.invalid' })).toBe(403);
  expect(await post({ 'content-type': 'text/plain' })).toBe(415);
  expect(await post({}, ' '.repeat(70_000))).toBe(413);
  expect([await post({}, '{'), await post({}, '{}')]).toEqual([400, 400]);
  expect(await post()).toBe(202);
  await rig.events(2);
  await rig.settle();
  expect(await rig.summary()).toEqual(['r1', 'r2']);
});

test('`tailrace snapshot` waits for the end, and fails if a table was not sent', async () => {
  const rig = await servers.rig(`${ROWS} CREATE TABLE bare AS TABLE t`, { ...API, 'debezium.api.token': 's3cret' });
  await rig.start();
  const snapshot = async (words, exit) => rig.tailrace(['snapshot', ...words, '--url', await rig.url()], exit);
  expect(await snapshot(['public.t', '--where', 'id > 1'])).toContain('public.t: 1 rows sent\n');
  expect(await snapshot(['public.bare'], 1)).toContain('it has no key');
  expect(JSON.parse(await snapshot(['public.bare', '--blocking', '--json'])).tables).toEqual([
    { source: 'cdc', name: 'public.bare', rows: 2, status: 'SUCCEEDED' },
  ]);
  expect(await snapshot(['public.absent', '--blocking'], 1)).toContain('no captured table matches');
  expect(await snapshot([], 2)).toContain('Name a table');
  expect([await rig.summary(1), await ids(rig, 'bare')]).toEqual([['r2'], [1, 2]]);
});
