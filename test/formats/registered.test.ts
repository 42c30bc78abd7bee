import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { optional, required, struct } from '../../src/model/schema.ts';
import { Struct, toInt64 } from '../../src/model/value.ts';
import { readAvro, readProtobuf } from './decoders.ts';
import { decimal, encoderOf, envelopeOf, field, ROW, structOf } from './samples.ts';
import { startStandInRegistry } from './stand-in-registry.ts';

let registry;
beforeAll(async () => {
  registry = await startStandInRegistry();
});
afterAll(() => registry.remove());

const textOf = (bytes) => registry.schemas[bytes.readUInt32BE(1) - 1].text;

async function codec(format, options) {
  const { encode } = await encoderOf({ value: format, 'schema.registry.url': registry.url(), ...options });
  return async (schema, value) => {
    const bytes = (await encode(schema, value)).value;
    const text = textOf(bytes);
    return { bytes, text, read: () => (format === 'avro' ? readAvro : readProtobuf)(bytes.subarray(5), text) };
  };
}

const write = async (format, value, options) => (await codec(format, options))(value.schema, value);
const LOOSE = { scale: 1, value: Buffer.of(15) };
const PRICE = Buffer.from('f7ba6ae9ebfeb7b5ffffff', 'hex');

describe('Avro', () => {
  test('every kind of value is read back by avsc', async () => {
    expect((await write('avro', envelopeOf(ROW))).read().after).toEqual({
      ...{ id: -(2n ** 63n), largest: 2n ** 63n - 1n, safe: -9007199254740991n, tiny: -128, small: 3, zero: 0 },
      ...{ absent: null, yes: true, real: 0.5, double: -1e-300, text: 'é🙂', raw: Buffer.of(0, 255), price: PRICE },
      ...{ day: 19724, clock: 11_045_678, moment: -1n, micros: 1_700_000_000_123_456n, loose: LOOSE },
      ...{ looseList: [LOOSE, LOOSE], numbers: [1, 0, -1], words: ['a', ''], none: [], pairs: { zz: '1' } },
      ...{ sparse: [{ key: 7, value: 0.5 }], unnamed: { a: 'x' } },
    });
  });

  test("the schema is Confluent's, to the letter", async () => {
    const members = {
      s: [optional('int16', { defaultValue: 3 }), null],
      p: [decimal(1, 4), null],
      big: [required('int64', { defaultValue: 2n ** 63n - 1n }), 1],
    };
    expect((await write('avro', structOf(members, { name: 'a.b.Value' }))).text).toBe(
      '{"type":"record","name":"Value","namespace":"a.b","fields":[' +
        '{"name":"s","type":[{"type":"int","connect.default":3,"connect.type":"int16"},"null"],"default":3},' +
        '{"name":"p","type":["null",{"type":"bytes","scale":1,"precision":4,"connect.version":1,"connect.parameters":' +
        '{"scale":"1","connect.decimal.precision":"4"},"connect.name":"org.apache.kafka.connect.data.Decimal",' +
        '"logicalType":"decimal"}],"default":null},' +
        '{"name":"big","type":{"type":"long","connect.default":9223372036854775807},"default":9223372036854775807}],' +
        '"connect.name":"a.b.Value"}',
    );
  });

  test('a NULL can be kept in a column that has a default', async () => {
    expect((await write('avro', ROW, { 'ignore.default.for.nullables': true })).read().small).toBeNull();
  });

  test('a null in a required field is an error that names it', async () => {
    const row = structOf({ n: [required('int32'), null] }, { name: 'a.Value' });
    await expect(write('avro', row)).rejects.toMatchObject({
      code: 'EVENT_FAILED',
      message: expect.stringMatching(/a\.Value\.n/),
    });
  });

  test('two different records of one name are refused', async () => {
    const named = (type, value) => field(structOf({ x: [required(type), value] }, { name: 'a.Same' }));
    const row = structOf({ one: named('int32', 1), two: named('string', '') });
    await expect(write('avro', row)).rejects.toThrow('two different records named a.Same');
  });
});

describe('Protobuf', () => {
  test('every kind of value is read back from the registered text', async () => {
    expect((await write('protobuf', envelopeOf(ROW))).read().after).toEqual({
      ...{ id: '-9223372036854775808', largest: '9223372036854775807', safe: '-9007199254740991', tiny: -128 },
      ...{ small: 3, yes: true, real: 0.5, double: -1e-300, text: 'é🙂', raw: Buffer.of(0, 255) },
      price: { value: PRICE, precision: 26, scale: 2 },
      day: { year: 2024, month: 1, day: 2 },
      clock: { hours: 3, minutes: 4, seconds: 5, nanos: 678_000_000 },
      moment: { seconds: '-1', nanos: 999_000_000 },
      ...{ micros: '1700000000123456', loose: LOOSE, looseList: [LOOSE, LOOSE], numbers: [1, 0, -1], words: ['a', ''] },
      ...{ pairs: [{ key: 'zz', value: '1' }], sparse: [{ key: 7, value: 0.5 }], unnamed: { a: 'x' } },
    });
  });

  test.each([
    ['optional.for.nullables', 0],
    ['wrapper.for.nullables', {}],
  ])('%s tells zero from NULL', async (option, zero) => {
    const row = (await write('protobuf', ROW, { [option]: true })).read();
    expect([row.zero, row.absent]).toEqual([zero, undefined]);
  });

  test('without them, a warning says that it cannot be told', async () => {
    const { log } = await encoderOf({ value: 'protobuf', 'schema.registry.url': registry.url() });
    expect(log.lines).toEqual([expect.stringMatching(/^WARN .*optional.for.nullables=true/)]);
  });

  test('a value that is no struct is wrapped', async () => {
    const { text, read } = await (await codec('protobuf'))(required('string'), 'x');
    expect(text).toContain('message StringValue');
    expect(read()).toEqual({ value: 'x' });
  });

  test('different types of one name get a message each', async () => {
    const named = (name, type, value) => field(structOf({ x: [required(type), value] }, { name }));
    const row = structOf({ one: named('a.Same', 'int32', 1), two: named('b.Same', 'string', 's') });
    expect((await write('protobuf', row)).read()).toEqual({ one: { x: 1 }, two: { x: 's' } });
  });

  test('a NULL in an array is an error, not a shorter array', async () => {
    const row = structOf({ list: [{ type: 'array', items: optional('int32') }, [1, null]] });
    await expect(write('protobuf', row)).rejects.toMatchObject({
      code: 'EVENT_FAILED',
      message: expect.stringMatching(/array list/),
    });
  });
});

describe.each(['avro', 'protobuf'])('%s', (format) => {
  test('random integers, doubles and texts survive', async () => {
    const convert = await codec(format, format === 'protobuf' && { 'optional.for.nullables': true });
    const schema = struct({ n: optional('int64'), d: optional('double'), s: optional('string') }, { name: 'a.R' });
    const longs = fc.tuple(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(0n, 63n)).map(([n, by]) => n >> by);
    const property = fc.asyncProperty(longs, fc.double(), fc.string({ unit: 'binary' }), async (n, d, s) => {
      const row = (await convert(schema, new Struct(schema, [toInt64(n), d, s]))).read();
      expect([BigInt(row.n), row.d, row.s]).toEqual([n, d, s]);
    });
    await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 300 });
  });

  test('a value larger than a slab survives', async () => {
    const text = 'é'.repeat(400_000);
    expect((await write(format, structOf({ text: [required('string'), text] }))).read()).toEqual({ text });
  });

  test('a forbidden name is refused with the remedy, or scrubbed on request', async () => {
    const row = structOf({ '1st é-x': [required('int32'), 1] }, { name: 'a.Value' });
    await expect(write(format, row)).rejects.toMatchObject({
      code: 'FORMAT_UNFIT',
      remedy: expect.stringMatching(/adjustment.mode=avro/),
    });
    expect((await write(format, row, { 'scrub.invalid.names': true })).read()).toEqual({ x1st__C3_A9_x: 1 });
    const twins = structOf({ 'a b': [required('int32'), 1], a_b: [required('int32'), 2] });
    await expect(write(format, twins, { 'scrub.invalid.names': true })).rejects.toThrow('both named "a_b"');
  });

  test('equal schemas cost one request for each topic, and a tombstone none', async () => {
    const { encode } = await encoderOf({ value: format, 'schema.registry.url': registry.url() });
    const before = registry.requests.length;
    for (const topic of ['a', 'a', 'b/é', 'a'])
      await encode(...field(structOf({ n: [required('int32'), 1] })), { topic });
    expect((await encode(null, null, { topic: 'c' })).value).toBeNull();
    expect(registry.requests.slice(before).map(({ path }) => path.split('/subjects/')[1])).toEqual([
      'a-value/versions',
      'b%2F%C3%A9-value/versions',
    ]);
  });
});

describe('CloudEvents with Avro data', () => {
  const options = () => ({
    value: 'cloudevents',
    'value.data.serializer.type': 'avro',
    'value.avro.schema.registry.url': registry.url().replace('//', '//user:hidden@'),
  });

  test('in a JSON event it is base64, and its address holds no password', async () => {
    const event = JSON.parse((await (await encoderOf(options())).encode(...field(envelopeOf(ROW)))).value);
    const data = Buffer.from(event.data, 'base64');
    expect(event.datacontenttype).toBe('application/avro');
    expect(event.dataschema).toBe(`${registry.url()}/schemas/ids/${data.readUInt32BE(1)}`);
    expect(readAvro(data.subarray(5), textOf(data))).toMatchObject({ before: null, after: { id: -(2n ** 63n) } });
  });

  test('an Avro event has a subject of its own', async () => {
    const { encode } = await encoderOf({ ...options(), 'value.serializer.type': 'avro' });
    const { value } = await encode(...field(envelopeOf(ROW)));
    const subjects = registry.requests.slice(-2).map(({ path }) => path.split('/').at(-2));
    expect(subjects).toEqual(['t-data-value', 't-value']);
    expect(JSON.parse(textOf(value)).namespace).toBe('cdc.my_shop.CloudEvents');
    const { data, ...attributes } = readAvro(value.subarray(5), textOf(value));
    expect(attributes).toMatchObject({ specversion: '1.0', iodebeziumtsms: '1700000000000', iodebeziumtxid: null });
    expect(readAvro(data.subarray(5), textOf(data)).after.text).toBe('é🙂');
  });
});
