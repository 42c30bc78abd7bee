// The expected values are what Debezium Server 3.6 sent for the same input.
import { expect, test } from 'vitest';
import { Decimal } from '../../src/model/decimal.ts';
import { DECIMAL, optional } from '../../src/model/schema.ts';
import { compileDateFormat } from '../../src/transforms/java/date-format.ts';
import { compileDateParser } from '../../src/transforms/java/date-parser.ts';
import { CONNECT, chainOf, change, DEBEZIUM, TOMBSTONE, UNWRAP } from './support.ts';

test.each([
  ['2024-12-30T00:05:06.007Z', 'AD 2024 24 2025 12 Dec December 1 5 365 30 5 Mon Monday 1 AM 0 24 0 12 5 6 7 0007'],
  ['1500-03-01T13:00Z', 'AD 1500 00 1500 2 Feb February 8 4 51 20 3 Thu Thursday 4 PM 13 13 1 1 0 0 0 0000'],
  ['2021-01-03T12:00Z', 'AD 2021 21 2021 1 Jan January 2 2 3 3 1 Sun Sunday 7 PM 12 12 0 12 0 0 0 0000'],
])('%s is written with every pattern letter', (time, text) => {
  const format = compileDateFormat("G y yy YYYY M MMM MMMM w W D d F E EEEE u a H k K h m s S SSSS z Z X 'o''c'");
  expect(format(BigInt(Date.parse(time)))).toBe(`${text} UTC +0000 Z o'c`);
});

test.each([
  ['d MMM yy h:mm a Z', '5 march 99 12:30 AM -0130', 920599200000n],
  ['d MMM yy h:mm a Z', '31 Feb 2023 1:05 pm PST', 1677877500000n],
  ["yyyyMMdd'T'HHmmss.SSSXXX", '20240229T101112.123456Z', 1709201595456n],
  ["yyyyMMdd'T'HHmmss.SSSXXX", '20241301T250000.1+05:30 tail', 1735759800001n],
])('%s reads %s', (pattern, text, millis) => {
  expect(compileDateParser(pattern)(text)).toBe(millis);
  expect(() => compileDateParser(pattern)(`?${text}`)).toThrow('does not fit the pattern');
});

test('a hoisted tombstone is a map, which later steps extend', async () => {
  const { send } = await chainOf([
    { type: `${CONNECT}HoistField$Value`, field: 'row' },
    { type: `${CONNECT}InsertField$Value`, 'static.field': 'site', 'static.value': 'x', 'topic.field': 'topic' },
  ]);
  expect(Object.keys(JSON.parse(send({ ...TOMBSTONE, topic: 'cdc.public.ho' }).value))).toEqual([
    'topic',
    'site',
    'row',
  ]);
});

const decimal = (unscaled) => [optional('bytes', { name: DECIMAL }), new Decimal(unscaled, 2)];
const long = (value) => [optional('int64'), value];

test.each([
  ['java', 904285, { b: long(5), n: decimal(123456789012345678901234567n), o: [optional('boolean'), false] }],
  [
    'java',
    520069,
    {
      b: long(-9007199254740993n),
      n: decimal(-1250),
      f: [optional('double'), 0.1],
      r: [optional('float'), 0.1],
      y: [optional('bytes'), Buffer.of(1, 255)],
      s: 'é',
      a: [{ type: 'array', items: optional('int32') }, [1, null]],
      o: [optional('boolean'), true],
    },
  ],
  ['murmur', 786705, { b: long(-5), n: decimal(150), s: null }],
  ['murmur', 463002, { s: 'a longer text with é and 日本語 😀' }],
  ['murmur', 898309, { s: '0123456789abcdef' }],
  ['murmur', 125143, { s: '' }],
  ['murmur', 340809, { s: 'ééééééé' }],
])('the %s hash chooses partition %i', async (hash, partition, columns) => {
  const { apply } = await chainOf([
    {
      type: `${DEBEZIUM}partitions.PartitionRouting`,
      'partition.payload.fields': Object.keys(columns).map((name) => `change.${name}`),
      'partition.topic.num': 1_000_003,
      'partition.hash.function': hash,
    },
  ]);
  expect(apply(change('c', columns)).partition).toBe(partition);
});

test.each([
  ['ZonedTimestamp', '2024-03-10T05:00:00.120000Z', '2024-03-10T01:00:00.12-04:00'],
  ['ZonedTimestamp', '1800-01-01T00:00:00.000000Z', '1799-12-31T19:03:58-04:56:02'],
  ['MicroTimestamp', Date.parse('2024-03-10T02:30Z') * 1000, 1710055800000000],
  ['MicroTimestamp', Date.parse('2024-11-03T01:30Z') * 1000, 1730611800000000],
  ['MicroTimestamp', -1, 17999999999],
])('the %s %s in New York', async (name, time, converted) => {
  const schema = optional(typeof time === 'string' ? 'string' : 'int64', { name: `io.debezium.time.${name}` });
  const { apply } = await chainOf([
    { type: `${DEBEZIUM}TimezoneConverter`, 'converted.timezone': 'America/New_York' },
    UNWRAP,
  ]);
  expect(apply(change('c', { time: [schema, time] })).value.values).toEqual([converted]);
});

test.each([
  ['1.0', 'int8', '1'],
  ['300', 'int16', '300'],
  ['1.5', 'float', '1.5'],
  ['2024-01-15', 'int32', '19737'],
  ['[1,300]', 'array', '[1,300]'],
  ['{"a":1}', 'map', '{"a":1}'],
  ['1.2.3', 'string', '"1.2.3"'],
])('the header literal %s has the type %s', async (literal, type, text) => {
  const { apply, send } = await chainOf([{ type: `${CONNECT}InsertHeader`, header: 'h', 'value.literal': literal }]);
  expect([apply(TOMBSTONE).headers[0].schema.type, send(TOMBSTONE).headers.h]).toEqual([type, text]);
});
