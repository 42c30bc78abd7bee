import { expect, test } from 'vitest';
import { optional, required } from '../../src/model/schema.ts';
import { connect, encoderOf, field, ROW, structOf } from './samples.ts';

const JSON_CLASS = 'org.apache.kafka.connect.json.JsonConverter';
const written = async (options, ...sample) => (await (await encoderOf(options)).encode(...sample)).value;

test('simplestring prints as Java does, but bytes as base64', async () => {
  expect(String(await written({ value: 'simplestring' }, ...field(ROW)))).toBe(
    'Struct{id=-9223372036854775808,largest=9223372036854775807,safe=-9007199254740991,tiny=-128,zero=0,yes=true,' +
      'real=0.5,double=-1.0E-300,text=é🙂,raw=AP8=,price=-100000000000000000000000.01,day=Tue Jan 02 00:00:00 UTC 2024,' +
      'clock=Thu Jan 01 03:04:05 UTC 1970,moment=Wed Dec 31 23:59:59 UTC 1969,micros=1700000000123456,' +
      'loose=Struct{scale=1,value=Dw==},looseList=[Struct{scale=1,value=Dw==}, Struct{scale=1,value=Dw==}],' +
      'numbers=[1, 0, -1],words=[a, ],none=[],pairs={zz=1},sparse={7=0.5},unnamed=Struct{a=x}}',
  );
});

test.each([
  [-14831672154322, 'Tue Dec 24 03:04:05 UTC 1499'],
  [Date.UTC(1582, 9, 14), 'Thu Oct 04 00:00:00 UTC 1582'],
  [9223372036825200n, '9223372036825200'],
])("simplestring prints the timestamp %s in Java's calendar", async (value, text) => {
  expect(String(await written({ value: 'simplestring' }, required('int64', connect('Timestamp')), value))).toBe(text);
});

test('binary passes bytes through, and gives the rest to its delegate', async () => {
  const delegated = {
    value: 'binary',
    'value.delegate.converter.type': JSON_CLASS,
    'value.delegate.converter.type.schemas.enable': false,
  };
  expect(await written(delegated, optional('bytes'), Buffer.of(0, 255))).toEqual(Buffer.of(0, 255));
  expect(await written(delegated, optional('bytes'), null)).toBeNull();
  expect(String(await written(delegated, required('string'), 'x'))).toBe('"x"');
});

test('binary without a delegate refuses a row, but not a heartbeat or a tombstone', async () => {
  const heartbeat = structOf({ ts_ms: [required('int64'), 1] }, { name: 'io.debezium.connector.common.Heartbeat' });
  await expect(written({ value: 'binary' }, ...field(ROW))).rejects.toMatchObject({
    remedy: expect.stringMatching(/delegate.converter.type/),
  });
  expect(String(await written({ value: 'binary' }, ...field(heartbeat)))).toBe('{"ts_ms":1}');
  expect(await written({ value: 'binary' }, null, null)).toBeNull();
});

test("a converter's class chooses the format", async () => {
  const { encode } = await encoderOf({
    header: 'clientprovided',
    'header.class': 'org.apache.kafka.connect.storage.StringConverter',
  });
  const { headers } = await encode(null, null, { headers: [{ name: 'h', schema: required('string'), value: 'bare' }] });
  expect(String(headers[0].value)).toBe('bare');
});

test.each([
  [{ value: 'clientprovided' }, 'debezium.format.value.class: is required'],
  [{ 'value.class': 'com.example.Mine' }, 'Java classes cannot be run'],
  [{ value: 'connect' }, 'expected one of: json'],
  [{ header: 'avro' }, 'expected one of: json'],
  [{ value: 'simplestring', 'converter.encoding': 'UTF-16' }, 'one of: UTF-8'],
])('%o is refused at start-up', (options, problem) => expect(encoderOf(options)).rejects.toThrow(problem));
