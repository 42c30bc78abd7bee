import { describe, expect, test } from 'vitest';
import { useServer } from '../../support/mysql-rig.ts';

const converter = (name, options = {}) => ({
  converters: 'c',
  'c.type': `io.debezium.connector.binlog.converters.${name}Converter`,
  ...Object.fromEntries(Object.entries(options).map(([key, value]) => [`c.${key}`, value])),
});
const table = (columns, rows) =>
  `SET sql_mode = ''; CREATE TABLE t (id int PRIMARY KEY, pass int, ${columns}); INSERT INTO t VALUES ${rows}`;

describe.each(['MariaDB', 'MySQL'])('%s', (kind) => {
  const servers = useServer(kind);

  async function valuesOf(setup, properties) {
    const rig = await servers.rig(setup, properties);
    await rig.start();
    return (await rig.rowsBothWays()).map((row) => Object.values(row).slice(2));
  }

  const NUMBERS = table(
    'a tinyint(1), b boolean NOT NULL, c tinyint unsigned, d smallint(1), e float',
    '(1, 1, 2, 0, 200, 1, 1.1), (2, 1, NULL, -1, 0, 0, NULL)',
  );

  test('TINYINT(1) becomes a boolean', async () => {
    expect(await valuesOf(NUMBERS, converter('TinyIntOneToBoolean'))).toEqual([
      [true, false, 200, 1, 1.1],
      [null, false, 0, 0, null],
    ]);
  });

  test('so does any selected TINYINT, without the length check', async () => {
    const options = { 'length.checker': false, selector: '.*[.]t[.][cd]' };
    expect(await valuesOf(NUMBERS, converter('TinyIntOneToBoolean', options))).toEqual([
      [2, 0, true, 1, 1.1],
      [null, -1, false, 0, null],
    ]);
  });

  test('booleans become 0 or 1 for the JDBC sink, and floats doubles', async () => {
    const options = { 'selector.boolean': '.*[.][ab]', 'selector.real': '.*[.]e' };
    expect(await valuesOf(NUMBERS, converter('JdbcSinkDataTypes', options))).toEqual([
      [1, 0, 200, 1, 1.100000023841858],
      [null, 0, 0, 0, null],
    ]);
  });

  const DATES = table(
    'a date, b date NOT NULL, c datetime(6) NOT NULL, d timestamp(3) NULL',
    "(1, 1, 0, 0, 0, 0), (2, 1, NULL, '1970-01-01', '2020-01-02 03:04:05.123456', '2020-01-02 03:04:05.120')",
  );
  const REAL_DATES = [null, 0, 1577934245123, '2020-01-02T03:04:05.12Z'];

  test('zero dates become null', async () => {
    expect(await valuesOf(DATES, converter('ZeroDateFallback'))).toEqual([[null, null, null, null], REAL_DATES]);
  });

  test('zero dates become the chosen ones, and NULL stays', async () => {
    const rig = await servers.rig(DATES);
    rig.set(
      converter('ZeroDateFallback', {
        'fallback.date': '1999-01-01',
        'fallback.datetime': '2000-01-01 00:00:00',
        'fallback.timestamp': '2000-01-01T02:00:00+02:00',
        [`column.${rig.database}.t.b.fallback`]: 'NULL',
      }),
    );
    await rig.start();
    expect((await rig.rowsBothWays()).map((row) => Object.values(row).slice(2))).toEqual([
      [10592, null, 946684800000, '2000-01-01T00:00:00Z'],
      REAL_DATES,
    ]);
  });

  test('a day that does not exist is refused', async () => {
    const rig = await servers.rig(DATES, converter('ZeroDateFallback', { 'fallback.date': '2001-02-30' }));
    expect(await rig.tailrace([], 1)).toMatch(/fallback\.date.*write NULL, or a date/);
  });
});
