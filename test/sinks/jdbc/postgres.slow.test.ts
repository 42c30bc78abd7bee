import { expect, test } from 'vitest';
import { Postgres } from '../../../scripts/servers/postgres.ts';
import { LOOPBACK } from '../../../scripts/servers/process.ts';
import { identifier } from '../../../src/clients/postgres/sql.ts';
import { startProxy } from '../../support/proxy.ts';
import { jdbcSuite, own } from './suite.ts';

async function start() {
  const postgres = await Postgres.start({ access: [`host all all ${LOOPBACK}/32 scram-sha-256`] });
  await postgres.query(`SET password_encryption = 'scram-sha-256'; CREATE EXTENSION hstore;
    CREATE ROLE cdc SUPERUSER LOGIN PASSWORD 'right-secret'; CREATE ROLE reader LOGIN PASSWORD 'right-secret';
    ALTER ROLE cdc SET timezone = 'Asia/Tokyo'; ALTER ROLE cdc SET datestyle = 'German'`);
  let closeProxy;
  const proxy = await startProxy(postgres.port, (close) => {
    closeProxy = close;
  });
  const query = (sql) => postgres.query(sql);
  return {
    url: `jdbc:postgresql://${proxy.address}/postgres`,
    query,
    connect: () => postgres.connect(),
    isWaiting: async () => (await query('SELECT FROM pg_locks WHERE NOT granted')).length > 0,
    stop: () => postgres.stop('SIGQUIT'),
    start: () => postgres.start(),
    hang: proxy.freeze,
    resume: proxy.mend,
    remove: () => Promise.all([closeProxy(), postgres.remove()]),
  };
}

const { copying, query, sinkWith, flat } = jdbcSuite(start, {
  quote: identifier,
  refusals: [
    ['a missing database', 'SINK_DESTINATION', ({ url }) => own({ 'connection.url': `${url}x` })],
    ['a server without TLS', 'TLS_FAILED', ({ url }) => own({ 'connection.url': `${url}?sslmode=require` })],
  ],
});

const VALUES = {
  boolean: ['true', 'false'],
  smallint: ['-32768'],
  bigint: ['-9223372036854775808', '9223372036854775807'],
  real: ['0.1', '3.4028235e38', 'NaN', '-0'],
  float8: ['0.1', '5e-324', '-Infinity', '-0'],
  'numeric(50,10)': ['-1234567890123456789012345678901234567890.0123456789', '0'],
  numeric: ['-0.000000000000000000000000000000000000000123', '128', '1e50'],
  text: ['', 'NULL', 'a\\b'],
  bytea: ['\\x00ff275c', '\\x'],
  'bit(10)': ['0000000101', '1000000000', '0000000000'],
  date: ['2024-02-29', '0044-03-15 BC', '0001-01-01 BC', '12345-01-01', 'infinity', '-infinity'],
  time: ['00:00:00', '23:59:59.999999'],
  'time(3)': ['12:00:00.001'],
  timetz: ['12:00:00.5+00'],
  timestamp: ['1969-12-31 23:59:59.999999', '2024-02-29 12:00:00.000001'],
  'timestamp(3)': ['1900-01-01 00:00:00.123', 'infinity', '-infinity'],
  timestamptz: ['2024-02-29 12:00:00.000001+05', '0044-03-15 12:00+00 BC', '12345-01-01 00:00+00', 'infinity'],
  interval: ['-1000:00:00.000001', '00:00:01'],
  uuid: ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
  json: ['{"a":  [1.0, "\\""]}'],
  point: ['(1.5,-2)'],
  'text[]': ['{a,NULL,"NULL","\\"\\\\,{}",""}', '{}'],
  'int[]': ['{1,NULL}'],
  'bytea[]': ['{"\\\\x00ff"}'],
  'timestamptz[]': ['{"2024-01-01 00:00+00"}'],
  'numeric(5,2)[]': ['{1.50,-2}'],
};
/** These keep their type only in a table that is made beforehand, or with `column.propagate.source.type`. */
const SPECIAL = {
  jsonb: ['{"b": 1, "a": null}'],
  hstore: ['"a\\"b"=>NULL, c=>"d\\\\"'],
  inet: ['192.0.2.1/24'],
  int4range: ['[1,5)'],
  'varchar(3)': ['abc'],
  money: ['-12.34'],
};
const OTHER_MODES = {
  'decimal.handling.mode': 'string',
  'interval.handling.mode': 'string',
  'hstore.handling.mode': 'map',
};

test.each([
  ['created', VALUES, false, {}],
  ['propagated', { ...VALUES, ...SPECIAL }, false, { 'column.propagate.source.type': '.*' }],
  ['premade', { ...VALUES, ...SPECIAL, 'bit(1)': ['1'] }, true, { 'time.precision.mode': 'isostring', ...OTHER_MODES }],
])('every type arrives whole in a %s table', async (table, values, isPremade, properties) => {
  const types = Object.keys(values);
  const create = `CREATE TABLE ${table} (id int PRIMARY KEY, ${types.map((type) => `"${type}" ${type}`)})`;
  const cell = (text) => (text === undefined ? 'NULL' : `'${text}'`);
  const rows = Array.from({ length: 7 }, (_, at) => `(${at}, ${types.map((type) => cell(values[type][at]))})`);
  if (isPremade) await query(create);
  const rig = await copying(`CREATE EXTENSION hstore; ${create}; INSERT INTO ${table} VALUES ${rows}`, properties);
  await rig.settle();
  const asText = `SELECT ${types.map((type) => `"${type}"::text`)} FROM ${table} ORDER BY id`;
  expect(await query(asText)).toEqual(await rig.sql(asText));
});

test('large values of every kind outlast an update that leaves them alone', async () => {
  const values = {
    jsonb: "to_jsonb(repeat('x', 9000))",
    bytea: "repeat('x', 9000)::bytea",
    hstore: "hstore('a', repeat('x', 9000))",
    numeric: "repeat('1', 9000)::numeric",
    'text[]': "array_fill('x'::text, '{9000}')",
    'int[]': "array_fill(1, '{9000}')",
    'boolean[]': "array_fill(true, '{9000}')",
    'uuid[]': "array_fill(md5('')::uuid, '{900}')",
  };
  const types = Object.keys(values);
  const create = `CREATE TABLE toasted (id int PRIMARY KEY, n int, ${types.map((type) => `"${type}" ${type}`)})`;
  await query(create);
  const rig = await copying(`CREATE EXTENSION hstore; ${create};
    ALTER TABLE toasted ${types.map((type) => `ALTER "${type}" SET STORAGE EXTERNAL`)};
    INSERT INTO toasted VALUES (1, 1, ${Object.values(values)})`);
  await rig.sql('UPDATE toasted SET n = 2; UPDATE toasted SET id = 2');
  await rig.settle();
  const digests = `SELECT id, n, ${types.map((type) => `md5("${type}"::text) AS "${type}"`)} FROM toasted`;
  expect(await query(digests)).toEqual(await rig.sql(digests));
});

test('writes identity columns, leaves generated ones alone, and refuses what Postgres would cut short', async () => {
  await query(`CREATE SCHEMA other;
    CREATE TABLE other.made (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, v text GENERATED ALWAYS AS ('own') STORED)`);
  const { deliver } = sinkWith({ 'collection.name.format': 'Other.$${topic}' });
  await deliver(flat('Made', 7, 'theirs'));
  expect(await query('SELECT * FROM other.made')).toEqual([{ id: '7', v: 'own' }]);
  await expect(deliver(flat('t'.repeat(64), 1, 'a'))).rejects.toMatchObject({ code: 'SINK_DESTINATION' });
  await expect(deliver(flat('nul', 1, 'a\0b'))).rejects.toMatchObject({ code: 'SINK_RECORD_REJECTED' });
});

test('commits to disk for a role that would not wait for it', async () => {
  await query(`CREATE ROLE hasty SUPERUSER LOGIN PASSWORD 'right-secret'; ALTER ROLE hasty SET synchronous_commit = off;
    CREATE TABLE durable (id bigint PRIMARY KEY, v text, mode text DEFAULT current_setting('synchronous_commit'))`);
  await sinkWith({ 'connection.username': 'hasty' }).deliver(flat('durable', 1, 'a'));
  expect(await query('SELECT mode FROM durable')).toEqual([{ mode: 'on' }]);
});

test('stops at a table whose state rules out an upsert', async () => {
  await query('CREATE TABLE deferring (id bigint PRIMARY KEY DEFERRABLE, v text)');
  await expect(sinkWith({ 'flush.max.retries': 1 }).deliver(flat('deferring', 1, 'a'))).rejects.toMatchObject({
    code: 'SINK_FAILED',
    message: expect.stringMatching(/^The database cannot be written to: .*deferrable/),
  });
});
