import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ENTRY } from '../../scripts/servers/tailrace.ts';
import { TABLE, useServers } from '../support/rig.ts';

const servers = useServers();
const ROW = `${TABLE} INSERT INTO t VALUES (1, 'a');`;

async function traces(rig) {
  return {
    slots: await rig.sql('SELECT slot_name FROM pg_replication_slots WHERE database = current_database()'),
    publications: await rig.sql('SELECT pubname FROM pg_publication'),
    files: readdirSync(join(rig.installation.folder, 'data')),
    keys: await rig.redis.client.keys('*'),
  };
}

const NONE = { slots: [], publications: [], files: [], keys: [] };

test('`check` passes a good configuration, and leaves no trace', async () => {
  const rig = await servers.rig(ROW);
  expect(await rig.tailrace(['check'])).toContain('Errors: 0. Warnings: 0.');
  expect(await traces(rig)).toEqual(NONE);
});

test('`check` lists every problem at once, and its SQL cures those of the role', async () => {
  const rig = await servers.rig(
    `${ROW} CREATE TABLE bare (v int); CREATE ROLE weak LOGIN PASSWORD 'hush-hush'; ALTER TABLE t ENABLE ROW LEVEL SECURITY`,
    {
      'database.user': 'weak',
      'database.password': 'hush-hush',
      'table.include.list': 'public.t,public.bare,orders',
      'openlineage.integration.enabled': true,
      'debezium.format.schemas.enable': 'maybe',
    },
  );
  await rig.redis.client.set('cdc.public.t', 'no stream');
  const check = async () => JSON.parse(await rig.tailrace(['check', '--json'], 1)).findings;
  const errorsIn = (findings) =>
    findings.filter(({ level }) => level === 'error').map(({ subject, code }) => code ?? subject);
  const findings = await check();
  expect(errorsIn(findings)).toEqual([
    'configuration',
    'PG_PERMISSION',
    'PG_PERMISSION',
    'PG_PERMISSION',
    'PG_ROW_SECURITY',
    'SINK_DESTINATION',
  ]);
  const text = JSON.stringify(findings);
  for (const warning of ['openlineage', 'Entry 3 of', 'public.bare has no key']) expect(text).toContain(warning);
  expect(text).not.toContain('hush-hush');

  for (const { remedy = '' } of findings.filter(({ code }) => code?.startsWith('PG_'))) {
    const [sql] = /(ALTER|GRANT|CREATE) .*;/s.exec(remedy.replace(/ On RDS.*/, ''));
    await rig.sql(sql.replace('<user>', 'weak'));
  }
  expect(errorsIn(await check())).toEqual(['configuration', 'SINK_DESTINATION']);
});

test('`check` goes on past servers that are down, and sees a slot that is lost', async () => {
  const rig = await servers.rig(ROW);
  await rig.start();
  await rig.stop();
  await rig.dropSlot();
  await rig.redis.stop();
  expect(await rig.tailrace(['check'], 1)).toMatch(
    /ERROR slot: The slot \w+ does not exist.*ERROR sink: redis failed/s,
  );
});

test('`init` writes a configuration that works as it stands, whatever the password holds', async () => {
  const rig = await servers.rig(ROW);
  const password = ' a\\b${c}#$$ é';
  const url = `postgres://postgres:${encodeURIComponent(password)}@127.0.0.1:${rig.postgres.port}/${rig.database}`;
  const words = ['init', '-c', 'own.properties', '--url', url, '--tables', 'public.t', '--sink', 'redis'];
  const more = [
    `debezium.sink.redis.address=${rig.redis.address}`,
    'quarkus.http.port=0',
    'quarkus.http.host=127.0.0.1',
  ];
  await rig.tailrace([...words, ...more.flatMap((pair) => ['--set', pair])]);
  expect(await rig.tailrace(words, 1)).toContain('--force');
  const file = join(rig.installation.folder, 'own.properties');
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect(readFileSync(file, 'utf8')).toContain('password=\\u0020a\\\\b$${c}#$$$$ é\n');
  rig.server = rig.command('--config', 'own.properties');
  expect(await rig.summary(1)).toEqual(['r1']);
  await rig.stop();

  expect(await rig.tailrace(['init', '-c', 'other.properties', '--url', url, '--sink', 'http'], 1)).toContain('--set');
  expect(await rig.tailrace(['init', '-c', 'other.properties'], 2)).toContain('--url');
  expect(existsSync(join(rig.installation.folder, 'other.properties'))).toBe(false);
});

test('`init` asks on a terminal', async () => {
  const rig = await servers.rig(null);
  const line = `"${process.execPath}" "${ENTRY}" init -c asked.properties`;
  const words = process.platform === 'darwin' ? ['-q', '/dev/null', 'sh', '-c', line] : ['-qec', line, '/dev/null'];
  const child = rig.installation.launch(['script', ...words], {}, 'pipe');
  const dialogue = {
    'Database, as': 'postgres://u@db/shop',
    Tables: '',
    Prefix: 'shop',
    'Sink (': 'redis',
    'redis.address': 'cache:1',
  };
  for (const [question, answer] of Object.entries(dialogue)) {
    await child.until(question, () => child.output.includes(question));
    child.process.stdin.write(`${answer}\n`);
  }
  expect(await child.exit, child.output).toBe(0);
  expect(readFileSync(join(rig.installation.folder, 'asked.properties'), 'utf8')).toMatch(
    /prefix=shop\n.*address=cache:1\n/s,
  );
});

test('`config` tells where each setting comes from, and shows no secret', async () => {
  const rig = await servers.rig(null, {
    'database.password': 'hush-hush',
    'column.mask.hash.SHA-256.with.salt.pepper': 'public.t.v',
    'heartbeat.action.query': "SELECT '${debezium.source.database.password}'",
  });
  rig.installation.env = { DEBEZIUM_SOURCE_TOPIC_PREFIX: 'outer' };
  const text = await rig.tailrace(['config', '--all', '--json']);
  expect(JSON.parse(text).settings).toEqual(
    expect.arrayContaining([
      {
        key: 'debezium.source.topic.prefix',
        value: 'outer',
        origin: 'environment variable DEBEZIUM_SOURCE_TOPIC_PREFIX',
      },
      {
        key: 'debezium.source.database.password',
        value: '***',
        origin: expect.stringMatching(/application.properties:\d+/),
      },
      { key: 'debezium.source.snapshot.mode', value: 'initial', origin: 'default' },
    ]),
  );
  expect(text + (await rig.tailrace(['config']))).not.toMatch(/hush|pepper/);
});

const STORES = {
  file: () => ({}),
  redis: () => ({ 'offset.storage': 'redis' }),
  jdbc: (rig) => ({
    'offset.storage': 'jdbc',
    'offset.storage.jdbc.connection.url': `jdbc:postgresql://127.0.0.1:${rig.postgres.port}/${rig.database}?user=postgres`,
  }),
  'the sink': () => ({ 'tailrace.delivery': 'exactly-once' }),
};

test.each(Object.entries(STORES))('`offsets` shows, sets and resets: %s', async (_, properties) => {
  const rig = await servers.rig(ROW, { 'table.include.list': 'public.t' });
  rig.set(properties(rig));
  const show = async () => JSON.parse(await rig.tailrace(['offsets', 'show', '--json']));
  expect(await show()).toEqual([{ key: ['redis', { server: 'cdc' }], offset: null }]);
  expect(await rig.sql("SELECT FROM pg_tables WHERE schemaname = 'public'")).toHaveLength(1);
  await rig.start();
  expect(await rig.tailrace(['offsets', 'reset', '--yes'], 1)).toContain('Stop it first');
  await rig.stop();

  await rig.sql('INSERT INTO t VALUES (2)');
  const [{ lsn }] = await rig.sql("SELECT (pg_current_wal_flush_lsn() - '0/0')::float8 AS lsn");
  const skipping = JSON.stringify({ ...(await show())[0].offset, lsn });
  await rig.tailrace(['offsets', 'set', skipping, '--yes']);
  await rig.sql('INSERT INTO t VALUES (3)');
  await rig.start();
  expect(await rig.summary(2)).toEqual(['r1', 'c3']);
  await rig.stop();
  await rig.tailrace(['offsets', 'reset', '--yes']);
  await rig.start();
  expect((await rig.summary(5)).slice(2, 5)).toEqual(['r1', 'r2', 'r3']);
});

test('`offsets` changes nothing without consent, or for what is no offset', async () => {
  const rig = await servers.rig(ROW);
  await rig.start();
  await rig.stop();
  const before = rig.offset();
  expect(await rig.tailrace(['offsets', 'reset'], 2)).toContain('--yes');
  expect(await rig.tailrace(['offsets', 'set', '{"file":"binlog.1"}', '--yes'], 1)).toContain('OFFSETS_DAMAGED');
  await rig.tailrace(['offsets', 'set', '[]', '--yes'], 2);
  expect(rig.offset()).toEqual(before);
});

test('`tail` prints changes beside a running server, and its slot goes with it', async () => {
  const rig = await servers.rig('CREATE TABLE t (id bigint PRIMARY KEY, day date, price numeric(5, 2), v text)');
  expect(await rig.tailrace(['tail'], 1)).toContain('CREATE PUBLICATION');
  expect(await traces(rig)).toEqual(NONE);
  await rig.start();
  const tails = [rig.command('tail'), rig.command('tail', '--json')];
  for (const tail of tails) await tail.until('it waits', () => tail.output.includes('Waiting for changes'));
  await rig.sql("INSERT INTO t VALUES (9007199254740993, '2024-02-29', 1.5, E'\\033[2J'); DELETE FROM t");
  for (const tail of tails) await tail.until('it has printed', () => tail.output.includes('DELETE'));
  const row = '{"id":9007199254740993,"day":"2024-02-29Z","price":"1.50","v":"\\u001B[2J"}';
  expect(tails[0].output).toContain(`INSERT   ${rig.database}.public.t ${row}\n`);
  expect(tails[1].output).toContain(`"key":{"id":9007199254740993},"before":null,"after":${row}}\n`);
  expect([await tails[0].stop(), await tails[1].stop('SIGKILL')][0]).toBe(0);
  await rig.until('only our slot is left', async () => (await traces(rig)).slots.length === 1);
  expect(await rig.events(3)).toHaveLength(3);
});

test('`teardown` removes what we made, after consent, and nothing that others may need', async () => {
  const rig = await servers.rig(`${ROW} CREATE TABLE bare (v int)`);
  await rig.start();
  expect(await rig.tailrace(['teardown', '--yes'], 1)).toContain('Stop it first');
  await rig.stop();
  expect(await rig.tailrace(['teardown'], 2)).toContain('DROP PUBLICATION "dbz_publication_inserts"');
  await rig.sql("SELECT pg_create_logical_replication_slot('other', 'pgoutput')");
  expect(await rig.tailrace(['teardown', '--yes'])).toContain('the slot other may be using it');
  await rig.sql("SELECT pg_drop_replication_slot('other')");
  await rig.tailrace(['teardown', '--yes']);
  expect(await traces(rig)).toMatchObject({ slots: [], publications: [] });

  await rig.sql('CREATE PUBLICATION dbz_publication FOR TABLE t');
  expect(JSON.parse(await rig.tailrace(['teardown', '--yes', '--json']))).toEqual({
    ran: [],
    kept: [expect.stringContaining('did not make it')],
  });
});

test('`teardown` drops the slot, and leaves a publication that another role has made for us', async () => {
  const rig = await servers.rig(`${ROW} CREATE ROLE follower LOGIN REPLICATION`);
  await rig.start();
  await rig.stop();
  rig.set({ 'database.user': 'follower' });
  expect(await rig.tailrace(['teardown', '--yes'])).toContain('its owner may run DROP PUBLICATION "dbz_publication"');
  expect(await traces(rig)).toMatchObject({ slots: [], publications: [{ pubname: 'dbz_publication' }] });
});

test.each(['init', 'check', 'config', 'tail', 'offsets', 'teardown', 'snapshot'])('`%s` has help', async (name) => {
  const rig = await servers.rig(null);
  writeFileSync(join(rig.installation.folder, '.env'), 'broken="');
  expect(await rig.tailrace([name, '--help'])).toMatch(new RegExp(`^Usage: tailrace ${name} .*--json.*--config`, 's'));
});
