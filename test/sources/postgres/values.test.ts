import { expect, test } from 'vitest';
import { useServers } from '../../support/rig.ts';

// Values that Debezium loses or alters. Each must be right, and the same in snapshot and stream.

const servers = useServers();
const PLACEHOLDER = [...Buffer.from('__debezium_unavailable_value')];

/** Each case is a column: its type, a literal, and the value that events must hold. */
async function expectValues(cases, { setup = '', properties, options } = {}) {
  const columns = cases.map(([type], at) => `c${at} ${type}`);
  const rig = await servers.rig('', properties, options);
  await rig.sql(
    `${setup.replaceAll('<db>', rig.database)}; CREATE TABLE t (id int PRIMARY KEY, ${columns}); INSERT INTO t VALUES (1, ${cases.map(([, literal]) => literal)})`,
  );
  await rig.start();
  const [row] = await rig.rowsBothWays();
  expect(cases.map(([type, literal], at) => [type, literal, row[`c${at}`]])).toEqual(cases);
  return rig;
}

test('default modes', async () => {
  const rig = await expectValues(
    [
      ['feeling', "'sad'", 'sad'],
      ['net', '12.5', 'BOI='],
      ['name', "'a name'", 'a name'],
      ['mood[]', "'{sad,NULL}'", ['sad', null]],
      ['date', "'0044-03-15 BC'", -735160],
      ['date', "'1582-10-10'", -141432],
      ['date', "'infinity'", 2147483647],
      ['date', "'-infinity'", -2147483648],
      ['time[]', "'{12:00:00.123456,24:00:00}'", [43200123456, 86400000000]],
      ['timetz[]', "'{12:00:00.123456+02}'", ['10:00:00.123456Z']],
      ['interval', "'1.000001 seconds'", 1000001],
      ['money', "'-92233720368547758.08'", 'gAAAAAAAAAA='],
      ['text', "chr(65279) || 'mark' || chr(65533)", '\uFEFFmark\uFFFD'],
      ['jsonb', `'[9007199254740993]'`, '[9007199254740993]'],
      ['text[]', `'[5:7]={NULL,"NULL","a,b"}'`, [null, 'NULL', 'a,b']],
      ['numeric', "'NaN'", null],
      ['numeric(10,2)', "'NaN'", null],
      ['int[]', "'{{1,2},{3,4}}'", null],
      ['text[]', "'{{a,b},{c,d}}'", null],
      ['mood[]', "'{{sad}}'", null],
      ['interval', "'178000000 years'", null],
      ['timestamp', "'294276-12-31'", null],
      ...(servers.version >= 15 ? [['numeric(5,-2)', '12300', 'ew==']] : []),
    ],
    {
      setup:
        "CREATE TYPE empty AS ENUM (); CREATE TYPE mood AS ENUM ('sad'); CREATE DOMAIN feeling AS mood; CREATE DOMAIN price AS numeric(8,2); CREATE DOMAIN net AS price",
    },
  );
  expect(rig.log.match(/does not fit the event's schema/g)).toHaveLength(7);
  await rig.stop();
  expect(rig.log).toContain('public.t.c15: 2 values were sent as null');
});

test("the database's display settings change nothing", async () => {
  const settings = [
    'bytea_output = escape',
    "DateStyle = 'SQL,DMY'",
    'IntervalStyle = sql_standard',
    'extra_float_digits = 0',
    "TimeZone = 'Europe/Amsterdam'",
    'standard_conforming_strings = off',
    'quote_all_identifiers = on',
  ];
  await expectValues(
    [
      ['bytea', "'\\x5cff'", 'XP8='],
      ['date', "'2024-02-03'", 19756],
      ['interval', "'1 day -1 second'", 86399000000],
      ['float8', '0.1::float8 + 0.2', 0.30000000000000004],
      ['timestamptz', "'1900-01-01 00:00+00'", '1900-01-01T00:00:00.000000Z'],
      ['tstzrange', "'[2024-02-03 00:00+00,)'", '["2024-02-03 00:00:00+00",)'],
    ],
    {
      setup: settings.map((setting) => `ALTER DATABASE <db> SET ${setting}`).join(';'),
      properties: { 'database.initial.statements': "SET DateStyle = 'German'" },
    },
  );
});

test.each([
  ['LATIN1', "'café'", 'café'],
  ['WIN1252', "'€ 5'", '€ 5'],
  ['EUC_JP', "'顧客'", '顧客'],
  ['SQL_ASCII', "'café'", 'café'],
  ['SQL_ASCII', "E'caf\\351'", null],
])('a database in %s gives %s as %j', async (encoding, literal, expected) => {
  await expectValues([['text', literal, expected]], {
    options: { databaseOptions: `ENCODING '${encoding}' TEMPLATE template0` },
  });
});

test('large values that an update leaves alone come from the old row, or else as a placeholder, never as null', async () => {
  const types = ['numeric[]', 'float8[]', 'int2[]', 'bool[]', 'bytea[]', 'timestamptz[]'];
  const fills = ['1.5', '1.5', '1', 'true', "'a'", "'2024-01-01'"];
  const table = (name) =>
    `CREATE TABLE ${name} (id int PRIMARY KEY, n int, ${types.map((type, at) => `c${at} ${type}`)});
     ALTER TABLE ${name} ${types.map((_, at) => `ALTER c${at} SET STORAGE EXTERNAL`)};
     INSERT INTO ${name} VALUES (1, 0, ${types.map((type, at) => `array_fill(${fills[at]}::${type.slice(0, -2)}, '{9000}')`)});`;
  const rig = await servers.rig(`${table('t')} ${table('whole')} ALTER TABLE whole REPLICA IDENTITY FULL`);
  await rig.start();
  await rig.sql('UPDATE t SET n = 1; UPDATE whole SET n = 1');
  const [read, updated] = await rig.events(2, 'whole');
  expect(updated.value.after).toEqual({ ...read.value.after, n: 1 });
  const { c0, c1, c2, c3, c4, c5 } = (await rig.events(2))[1].value.after;
  const encoded = Buffer.from(PLACEHOLDER).toString('base64');
  expect([c0, c1, c2, c4, c5]).toEqual([
    [{ scale: 0, value: encoded }],
    PLACEHOLDER,
    PLACEHOLDER,
    [encoded],
    ['__debezium_unavailable_value'],
  ]);
  expect(c3).toHaveLength(PLACEHOLDER.length * 8);
});

test('defaults are read whole, and a replaced NULL is warned of once', async () => {
  const columns =
    "a text DEFAULT 'it''s', b text DEFAULT 'x' || 'y', c numeric(4,2) DEFAULT -1.5, d int DEFAULT 1 + 2, e date DEFAULT CURRENT_DATE";
  const rig = await servers.rig(
    `CREATE TABLE t (id int PRIMARY KEY, ${columns}); INSERT INTO t SELECT g, NULL, NULL, NULL, NULL, NULL FROM generate_series(1, 2) g`,
  );
  await rig.start({ 'decimal.handling.mode': 'string' });
  expect((await rig.rowsBothWays())[0]).toEqual({ id: 1, a: "it's", b: null, c: '-1.50', d: null, e: 0 });
  expect(rig.log.match(/A NULL in public\.t\.a .*replace\.null\.with\.default=false/g)).toHaveLength(1);
});

test('a generated column is in the snapshot, and in the stream only where Postgres sends it', async () => {
  const rig = await servers.rig(
    "CREATE TABLE t (id int PRIMARY KEY, g int GENERATED ALWAYS AS (id * 2) STORED, v text); INSERT INTO t (id, v) VALUES (1, 'a')",
  );
  await rig.start();
  await rig.sql("INSERT INTO t (id, v) VALUES (2, 'b')");
  const isStreamed = servers.version >= 18;
  expect((await rig.events(2)).map(({ value }) => value.after)).toEqual([
    { id: 1, g: 2, v: 'a' },
    { id: 2, ...(isStreamed && { g: 4 }), v: 'b' },
  ]);
  expect(rig.log.includes('public.t.g is a generated column')).toBe(!isStreamed);
});

test('the failure-handling modes stop at a value, with its table and key, or leave its change out', async () => {
  const rig = await servers.rig('CREATE TABLE t (id int PRIMARY KEY, n numeric)', {
    'event.converting.failure.handling.mode': 'fail',
  });
  await rig.start();
  await rig.sql("INSERT INTO t VALUES (1, 1), (2, 'NaN'), (3, 3)");
  expect(await rig.ends('VALUE_UNCONVERTIBLE')).toMatch(/public\.t\.n .* in public\.t with key id=2 at \w+\/\w+/);
  await rig.refuses('VALUE_UNCONVERTIBLE');
  await rig.start({ 'event.processing.failure.handling.mode': 'warn' });
  await rig.settle();
  expect(await rig.summary()).toEqual(['c1', 'c3']);
  expect(rig.log).toContain('Left out (1 so far)');
});

test('a key that cannot be converted is never sent as null', async () => {
  const rig = await servers.rig("CREATE TABLE t (id numeric PRIMARY KEY); INSERT INTO t VALUES ('NaN')");
  expect(await rig.refuses('VALUE_UNCONVERTIBLE')).toContain('key column public.t.id');
});
