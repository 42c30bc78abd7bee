import fc from 'fast-check';
import mysql from 'mysql2';
import { describe, expect, test } from 'vitest';
import { numbers, useServer } from '../../support/mysql-rig.ts';

const seed = Number(process.env.SEED ?? 1);
const ROWS = 150;
const quoted = (value) => mysql.escape(value);
const same = (value) => value;
const exact = (value) => (String(value).replace('-', '').length >= 16 ? String(value) : Number(value));
const binary = (bytes) => `X'${Buffer.from(bytes).toString('hex')}'`;
const pad = (value, width) => String(value).padStart(width, '0');
const fraction = (micros, digits) => (digits ? `.${pad(micros, 6).slice(0, digits)}` : '');
const cut = (micros, digits) => micros - (micros % 10 ** (6 - digits));

// Each case is a type, its random values, their SQL, and what events must hold, worked out without our decoders.
const integers = Object.entries({ tinyint: 8n, smallint: 16n, mediumint: 24n, int: 32n, bigint: 64n }).flatMap(
  ([type, bits]) => [
    [type, fc.bigInt(-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n), String, exact],
    [`${type} unsigned`, fc.bigInt(0n, 2n ** bits - 1n), String, (value) => exact(BigInt.asIntN(64, value))],
  ],
);
const decimals = [
  [1, 0],
  [9, 9],
  [10, 2],
  [16, 0],
  [18, 9],
  [28, 10],
  [65, 30],
].map(([precision, scale]) => {
  const show = (unscaled) => {
    const digits = pad(unscaled < 0n ? -unscaled : unscaled, scale + 1);
    return `${unscaled < 0n ? '-' : ''}${scale ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits}`;
  };
  const most = 10n ** BigInt(precision) - 1n;
  return [`decimal(${precision},${scale})`, fc.bigInt(-most, most), show, show];
});
const times = [0, 1, 2, 3, 4, 5, 6].flatMap((digits) => {
  const moment = (min, max) => fc.tuple(fc.integer({ min, max }), fc.nat(999_999));
  const iso = ([seconds, micros]) => new Date(seconds * 1000).toISOString().slice(0, 19) + fraction(micros, digits);
  const count = ([seconds, micros]) =>
    (BigInt(seconds) * 1_000_000n + BigInt(cut(micros, digits))) / (digits > 3 ? 1n : 1000n);
  const span = ([seconds, micros]) => {
    const size = Math.abs(seconds);
    return `'${seconds < 0 ? '-' : ''}${Math.floor(size / 3600)}:${pad(Math.floor(size / 60) % 60, 2)}:${pad(size % 60, 2)}${fraction(micros, digits)}'`;
  };
  return [
    [
      `datetime(${digits})`,
      moment(-30_610_224_000, 253_402_300_799),
      (value) => `'${iso(value)}'`,
      (value) => exact(count(value)),
    ],
    [`timestamp(${digits})`, moment(1, 2 ** 31 - 1), (value) => `'${iso(value)}'`, (value) => `${iso(value)}Z`],
    [
      `time(${digits})`,
      moment(-3_020_398, 3_020_398),
      span,
      ([seconds, micros]) => seconds * 1e6 + (seconds < 0 ? -1 : 1) * cut(micros, digits),
    ],
  ];
});
const texts = [
  'varchar(60)',
  'varchar(300)',
  'tinytext',
  'mediumtext',
  'longtext',
  'text CHARSET utf16',
  'text CHARSET utf16le',
  'varchar(40) CHARSET utf32',
];
const unicode = fc.string({ unit: 'binary', maxLength: 20 });
const labels = Array.from({ length: 300 }, (_, index) => `l${index}`);
const CASES = [
  ...integers,
  ...decimals,
  ...times,
  ...texts.map((type) => [type, unicode, quoted, same]),
  ...['char(20)', 'char(200)', 'char(20) CHARSET utf16'].map((type) => [
    type,
    unicode,
    quoted,
    (text) => text.replace(/ +$/, ''),
  ]),
  [
    'double',
    fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value || 0),
    (value) => value.toExponential(),
    same,
  ],
  ['float', fc.integer({ min: -(2 ** 23), max: 2 ** 23 }), String, same],
  [
    'date',
    fc.integer({ min: -354_285, max: 2_932_896 }),
    (day) => `'${new Date(day * 864e5).toISOString().slice(0, 10)}'`,
    same,
  ],
  ['year', fc.integer({ min: 1901, max: 2155 }), String, same],
  ['blob', fc.uint8Array(), binary, (bytes) => Buffer.from(bytes).toString('base64')],
  ['binary(9)', fc.uint8Array({ maxLength: 9 }), binary, (bytes) => Buffer.concat([bytes], 9).toString('base64')],
  [
    'bit(64)',
    fc.uint8Array({ minLength: 8, maxLength: 8 }),
    binary,
    (bytes) => Buffer.from(bytes).reverse().toString('base64'),
  ],
  [`enum(${labels.map(quoted)})`, fc.constantFrom(...labels), quoted, same],
  [`set(${labels.slice(0, 64).map(quoted)})`, fc.subarray(labels.slice(0, 64)).map(String), quoted, same],
];

describe.each(['MariaDB', 'MySQL'])('%s', (kind) => {
  const servers = useServer(kind);
  const table = (columns) => `CREATE TABLE t (id int PRIMARY KEY, pass int DEFAULT 1, ${columns});`;

  test(`random values are exact in snapshot and stream, seed ${seed}`, async () => {
    const columns = CASES.map(([, values], index) =>
      fc.sample(fc.option(values, { freq: 12 }), { seed: seed + index, numRuns: ROWS }),
    );
    const rows = Array.from({ length: ROWS }, (_, id) => columns.map((values) => values[id]));
    const sql = rows.map(
      (row, id) => `(${id}, 1, ${row.map((value, index) => (value === null ? 'NULL' : CASES[index][2](value)))})`,
    );
    const rig = await servers.rig(
      `${table(CASES.map(([type], index) => `c${index} ${type} NULL`))} INSERT INTO t VALUES ${sql}`,
    );
    await rig.start({ 'decimal.handling.mode': 'string' });
    const sent = await rig.rowsBothWays();
    for (const [index, [type, , , expected]] of CASES.entries()) {
      expect(
        sent.map((row) => row[`c${index}`]),
        type,
      ).toEqual(columns[index].map((value) => (value === null ? null : expected(value))));
    }
  });

  test('every character set gives the text that the server itself gives', async () => {
    const names = (await servers.server.query('SHOW CHARACTER SET'))
      .map(({ Charset }) => Charset)
      .filter((name) => name !== 'binary');
    const sample = String.fromCodePoint(
      ...Array.from({ length: 1500 }, (_, index) => (index < 1200 ? index + 1 : 0x3000 + (index - 1200) * 97)),
      0x20ac,
      0x1f680,
    );
    const everyByte = (name) =>
      /^(utf|ucs)/.test(name)
        ? "''"
        : `CONVERT(${binary(Array.from({ length: 256 }, (_, byte) => byte))} USING ${name})`;
    const rig = await servers.rig(`SET sql_mode = ''; ${table(names.map((name) => `\`${name}\` text CHARSET ${name}`))}
      INSERT INTO t VALUES (1, 1, ${names.map((name) => `CONVERT(${quoted(sample)} USING ${name})`)}), (2, 1, ${names.map(everyByte)})`);
    await rig.start();
    const sent = await rig.rowsBothWays();
    expect(sent).toEqual(await rig.sql(`SELECT id, 1 AS pass, ${names.map((name) => `\`${name}\``)} FROM t`));
    expect(sent[1].latin1.slice(0x80, 0x82)).toBe('€\u0081');
  });

  test('odd dates are the same in snapshot and stream', async () => {
    const rig = await servers.rig(`SET sql_mode = 'ALLOW_INVALID_DATES';
      ${table('dt datetime, ts timestamp(3) NULL, d date, required date NOT NULL, y year, f float')}
      INSERT INTO t VALUES (1, 1, '1582-10-10 12:00', '2020-01-01 00:00:00.120', '2020-02-31', '2020-00-10', 0, 1.2345678),
        (2, 1, '0000-00-00', 0, '0050-01-01', '0000-00-00', 1901, NULL)`);
    await rig.start();
    expect(await rig.rowsBothWays()).toMatchObject([
      { dt: -12_219_681_600_000, ts: '2020-01-01T00:00:00.120Z', d: null, required: 0, y: 0, f: 1.2345678 },
      { dt: null, ts: null, d: 29_220, required: 0, y: 1901 },
    ]);
    expect(rig.log).toContain('its month has no such day');
  });

  test('a row of 20 MB spans packets', async () => {
    await servers.server.query('SET GLOBAL max_allowed_packet = 128 * 1024 * 1024');
    const rig = await servers.rig(
      'CREATE TABLE t (id int PRIMARY KEY, v longtext); INSERT INTO t VALUES (1, REPEAT("ab", 1e7))',
    );
    await rig.start();
    await rig.sql('INSERT INTO t SELECT 2, v FROM t');
    expect((await rig.afters(2)).map(({ v }) => v === 'ab'.repeat(1e7))).toEqual([true, true]);
  });

  if (kind === 'MariaDB') {
    test('uuid, inet and compressed columns', async () => {
      const group = fc.constantFrom('0000', '0000', 'ffff', '0a01', '00b0');
      const addresses = [
        ...fc
          .sample(fc.array(group, { minLength: 8, maxLength: 8 }), { seed, numRuns: 200 })
          .map((groups) => groups.join(':')),
        '::',
        '::1',
        '::1.2.3.4',
        '::ffff:1.2.3.0',
      ];
      const uuids = [
        '123e4567-e89b-12d3-a456-426614174000',
        ...fc.sample(fc.uuid({ version: [1, 4, 7] }), { seed, numRuns: addresses.length }),
      ];
      const rig =
        await servers.rig(`${table('u uuid, six inet6, four inet4, z text COMPRESSED, vz varchar(255) CHARSET latin1 COMPRESSED')}
        INSERT INTO t VALUES ${addresses.map((address, id) => `(${id}, 1, '${uuids[id]}', '${address}', '10.${id}.0.0', REPEAT('é', ${id}), REPEAT('é', ${id}))`)}`);
      await rig.start();
      expect((await rig.rowsBothWays()).map((row) => ({ ...row, pass: 2 }))).toEqual(await rig.sql('SELECT * FROM t'));
    });

    test('the temporal formats from before MySQL 5.6', async () => {
      const rig =
        await servers.rig(`SET GLOBAL mysql56_temporal_format = OFF; ${table('t time, dt datetime, ts timestamp NULL')}
        SET GLOBAL mysql56_temporal_format = ON; INSERT INTO t VALUES (1, 1, '-100:02:03', '2020-01-02 03:04:05', '2020-01-02 03:04:05')`);
      await rig.start();
      expect(await rig.rowsBothWays()).toMatchObject([
        { t: -360_123e6, dt: 1_577_934_245_000, ts: '2020-01-02T03:04:05Z' },
      ]);
    });
  } else {
    test('random JSON is the same document in snapshot and stream', async () => {
      const { value } = fc.letrec((tie) => ({
        value: fc.oneof(
          { maxDepth: 4 },
          unicode,
          fc.maxSafeInteger(),
          fc.integer().map((n) => (n / 8) % 1e6 || 0),
          fc.boolean(),
          fc.constant(null),
          fc.array(tie('value')),
          fc.dictionary(unicode, tie('value'), { noNullPrototype: true }),
        ),
      }));
      const documents = [...fc.sample(value, { seed, numRuns: ROWS }), { large: ['x'.repeat(70_000), 70_000, -5] }];
      const rig = await servers.rig(
        `${table('j json')} INSERT INTO t VALUES ${documents.map((json, id) => `(${id}, 1, ${quoted(JSON.stringify(json))})`)}`,
      );
      await rig.start();
      expect((await rig.rowsBothWays()).map(({ j }) => JSON.parse(j))).toEqual(documents);
    });

    test("JSON's numbers and the server's own types are printed as Debezium prints them", async () => {
      const rig = await servers.rig(table('j json'));
      await rig.start();
      await rig.sql(`INSERT INTO t (id, j) VALUES (1, '[1.0, 1e30, 12345678901234567890]'), (2, JSON_ARRAY(1.50, 123456789e0,
        TIMESTAMP '2020-01-02 03:04:05.120', DATE '2020-01-02', TIME '-03:04:05.5', x'cafe'))`);
      expect((await rig.afters(2)).map(({ j }) => j)).toEqual([
        '[1.0,1000000000000000019884624838656,12345678901234567890]',
        '[1.50,123456789,"2020-01-02 03:04:05.12","2020-01-02","-03:04:05.5","yv4="]',
      ]);
    });

    test.each(['', 'PARTIAL_JSON'])(
      'JSON that is changed in place, with binlog_row_value_options=%s',
      async (options) => {
        const start = quoted(
          JSON.stringify({ a: 'a long string, to be cut', 'b c': [1, 2, { d: 3 }], pad: 'x'.repeat(300) }),
        );
        const rig = await servers.rig(
          `${table('other json, j json')} INSERT INTO t SELECT n, 1, '[1]', ${start} FROM ${numbers(2)}`,
        );
        await rig.start({ 'snapshot.mode': 'no_data' });
        const edits = [
          `SET(j, '$.a', 'short')`,
          `REPLACE(j, '$."b c"[2].d', 4, '$."b c"[last - 1]', true)`,
          `REMOVE(j, '$."b c"[0]')`,
          `SET(j, '$.b', 1, '$."b c"[7]', 2)`,
          `REMOVE(j, '$.a')`,
        ];
        const expected = [];
        for (const edit of edits) {
          expected.push(
            ...(await rig.sql(
              `SET binlog_row_value_options = '${options}'; UPDATE t SET j = JSON_${edit}; SELECT j FROM t`,
            )),
          );
        }
        expect((await rig.afters(10)).map(({ j }) => j)).toEqual(
          expected.map(({ j }) => JSON.stringify(JSON.parse(j))),
        );
        expect(
          (await rig.sql('SHOW BINLOG EVENTS')).some(({ Event_type: type }) => type === 'Update_rows_partial'),
        ).toBe(options !== '');
      },
    );
  }
});
