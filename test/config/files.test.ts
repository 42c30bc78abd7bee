import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadConfiguration } from '../../src/config/load.ts';
import { choice, family, integer, section, text } from '../../src/config/setting.ts';

const settings = section({
  title: 'Test',
  prefixes: ['debezium.'],
  settings: {
    name: text('sink.routingKey', 'A name.'),
    password: text('sink.password', 'A secret.', { secret: true }),
    mode: choice(['initial', 'no_data'])('mode', 'A choice.', { default: 'initial' }),
    port: integer(1)('nats-port', 'A number.', { default: 1 }),
    levels: family(/^level\."?(?<name>.+?)"?$/, text('level.<name>', 'A family.')),
  },
});

async function load(files, environment = {}, file = undefined) {
  const folder = mkdtempSync(join(tmpdir(), 'tailrace-config-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  const configuration = await loadConfiguration({ folder, environment, file });
  const values = configuration.read(settings);
  configuration.assertValid();
  return { ...values, warnings: configuration.warnings() };
}

const MAIN = 'conf/application.properties';
const nameOf = async (...given) => (await load(...given)).name;

describe('files as people save them', () => {
  const clean = 'debezium.sink.routingKey=café €\ndebezium.mode=no_data\ndebezium.nats-port=4\\\n  2\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  test.each([
    ['clean', clean],
    ['with a byte order mark', `\uFEFF${clean}`],
    ['with CRLF', clean.replaceAll('\n', '\r\n')],
    ['with CR', clean.replaceAll('\n', '\r')],
    ['in UTF-16', utf16(`\uFEFF${clean}`)],
    ['in UTF-16 with no mark', utf16(clean)],
    ['in big-endian UTF-16', utf16(`\uFEFF${clean}`).swap16()],
    ['with a stray byte in a comment', Buffer.concat([Buffer.from('# \xe9\n', 'latin1'), Buffer.from(clean)])],
    ['indented', clean.replace(/^/gm, '\t \u00A0')],
    ['with trailing blanks', clean.replaceAll('\n', ' \t\n')],
    ['with other separators', clean.replace('=', ' : ').replace('=', ' ')],
    ['with a choice in capitals', clean.replace('no_data', 'No_DATA')],
    ['with escapes and comments', `! one\n# two \\u\n${clean.replace('é', '\\u00e9')}`],
  ])('%s', async (_, content) => {
    expect(await load({ [MAIN]: content })).toMatchObject({ name: 'café €', mode: 'no_data', port: 42, warnings: [] });
  });

  test('in Windows-1252, which is a guess and gets a warning', async () => {
    const loaded = await load({ [MAIN]: Buffer.from(clean.replace('€', '\x80'), 'latin1') });
    expect(loaded).toMatchObject({ name: 'café €', warnings: [expect.stringContaining(`${MAIN}:1: is not UTF-8`)] });
  });

  test("a secret keeps its trailing blanks, with a warning, but not those after a lone expression's brace", async () => {
    const kept = await load({ [MAIN]: 'debezium.sink.password=abc \n' });
    expect(kept.password).toBe('abc ');
    expect(kept.warnings).toEqual([expect.stringContaining('ends in a blank')]);
    expect((await load({ [MAIN]: 'debezium.sink.password=${P} \n' }, { P: 'abc' })).password).toBe('abc');
  });
});

test('each source beats the next', async () => {
  const line = (value) => `debezium.sink.routingKey=${value}`;
  const files = {
    '.env': 'DEBEZIUM_SINK_ROUTINGKEY=dotenv',
    'config/application.yaml': 'debezium:\n  sink:\n    routingKey: yaml',
    'config/application.properties': line('config'),
    [MAIN]: line('conf'),
  };
  const environment = { DEBEZIUM_SINK_ROUTINGKEY: 'variable' };
  expect(await nameOf(files, { ...environment, JAVA_OPTS: `-Xmx1g -D${line('option')}` })).toBe('option');
  expect(await nameOf(files, environment)).toBe('variable');
  for (const [file, winner] of Object.keys(files).map((name, at) => [name, ['dotenv', 'yaml', 'config', 'conf'][at]])) {
    expect(await nameOf(files)).toBe(winner);
    delete files[file];
  }
});

test('a named file replaces the usual ones, and must exist', async () => {
  const files = { [MAIN]: 'debezium.mode=no_data', 'my.yml': 'debezium.sink.routingKey: 0123' };
  expect(await load(files, {}, 'my.yml')).toMatchObject({ name: '0123', mode: 'initial' });
  await expect(load(files, {}, 'absent.properties')).rejects.toThrow('absent.properties: cannot be read');
});

test('further locations beat the file that names them', async () => {
  const files = {
    [MAIN]: 'quarkus.config.locations=more\ndebezium.sink.routingKey=a',
    'more/application.properties': 'debezium.sink.routingKey=b',
  };
  expect(await nameOf(files)).toBe('b');
  expect(await nameOf(files, { DEBEZIUM_SINK_ROUTINGKEY: 'c' })).toBe('c');
});

test('variables match keys whatever their case and punctuation', async () => {
  const values = await load(
    { [MAIN]: 'debezium.level.order_items=file' },
    {
      DEBEZIUM_NATS_PORT: '7',
      'debezium.sink.routingKey': 'dotted',
      DEBEZIUM_LEVEL_ORDER_ITEMS: 'over',
      DEBEZIUM_LEVEL__A_B__: 'new',
    },
  );
  expect(values).toMatchObject({ port: 7, name: 'dotted' });
  expect(values.levels.map(({ parts, value }) => [parts.name, value])).toEqual([
    ['order_items', 'over'],
    ['a.b', 'new'],
  ]);
});

test('profiles', async () => {
  const content =
    'debezium.sink.routingKey=plain\n%prod.debezium.sink.routingKey=prod\n%dev.debezium.sink.routingKey=dev';
  const files = { [MAIN]: content, 'conf/application-staging.properties': 'debezium.sink.routingKey=staging' };
  expect(await load(files)).toMatchObject({ name: 'prod', warnings: [] });
  expect(await nameOf(files, { QUARKUS_PROFILE: 'prod,dev' })).toBe('dev');
  expect(await nameOf(files, { QUARKUS_PROFILE: 'other' })).toBe('plain');
  expect(await nameOf(files, { QUARKUS_PROFILE: 'staging' })).toBe('staging');
  expect(await nameOf(files, { DEBEZIUM_SINK_ROUTINGKEY: 'higher' })).toBe('higher');
  expect(await nameOf(files, { DEBEZIUM_SINK_ROUTINGKEY: 'higher', _PROD_DEBEZIUM_SINK_ROUTINGKEY: 'own' })).toBe(
    'own',
  );
});

test.each([
  ['${A}-${b.key}', 'one-two'],
  ['${UNSET:a:b}', 'a:b'],
  ['x${EMPTY:default}', 'x'],
  ['${UNSET:${ALSO:deep}}', 'deep'],
  ['${b.${SUFFIX}}', 'two'],
  ['$${topic} \\\\${x} $1 $', '${topic} ${x} $1 $'],
])('%s expands to %s', async (written, expected) => {
  const loaded = await load(
    { [MAIN]: `b.key=two\ndebezium.sink.routingKey=${written}` },
    { A: 'one', EMPTY: '', SUFFIX: 'key' },
  );
  expect(loaded.name).toBe(expected);
});

test.each([
  ['P=a#b c', 'a#b c'],
  ["export P='a#b' # note", 'a#b'],
  ['P="a b"', 'a b'],
  ['P="a"b#', '"a"b#'],
  ['P=a\\b=', 'a\\b='],
])('%s in .env', async (line, expected) => {
  expect((await load({ '.env': `${line}\r\n`, [MAIN]: 'debezium.sink.password=${P}' })).password).toBe(expected);
});

test('every mistake is reported at once, with its place and without secrets', async () => {
  const content = [
    'debezium.mode=sometimes',
    'debezium.nats-port=1.5',
    'debezium.sink.routingKey=${a}',
    'a=${a}',
    'debezium.sink.password=x${hunter2',
    'b=C:\\users',
  ];
  const error = await load({ [MAIN]: content.join('\n'), 'config/application.yaml': 'a: [hunter2\nb: c' }).catch(
    (thrown) => thrown,
  );
  expect(error.code).toBe('CONFIG_INVALID');
  for (const part of [
    `${MAIN}:1: debezium.mode is "sometimes": expected one of: initial, no_data`,
    `${MAIN}:2: debezium.nats-port is "1.5": expected a whole number`,
    `${MAIN}:3: debezium.sink.routingKey: its \${…} expressions refer to each other`,
    `${MAIN}:5: debezium.sink.password: holds a`,
    `${MAIN}:6: \\u needs four`,
    'config/application.yaml:2: not valid YAML',
  ]) {
    expect(error.message).toContain(part);
  }
  expect(error.message).not.toContain('hunter2');
});
