import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createJsonConverter } from '../../src/formats/json/converter.ts';
import { Decimal } from '../../src/model/decimal.ts';
import { DECIMAL, optional, required, struct } from '../../src/model/schema.ts';
import { Struct } from '../../src/model/value.ts';

const converter = (options) =>
  createJsonConverter({ withSchemas: false, decimals: 'base64', replaceNullWithDefault: true, ...options });
const write = (schema, value, options) => String(converter(options)(schema, value));

test.each([
  ['double', 1e7, '1.0E7'],
  ['double', 9999999.5, '9999999.5'],
  ['double', -0, '-0.0'],
  ['double', 5e-324, '4.9E-324'],
  ['double', 0.0009, '9.0E-4'],
  ['double', Number.NaN, '"NaN"'],
  ['float', Math.fround(0.1), '0.1'],
  ['float', Math.fround(1e-45), '1.4E-45'],
  ['float', 2097152.25, '2097152.2'],
  ['int64', -(2n ** 63n), '-9223372036854775808'],
  ['int64', 9007199254740991, '9007199254740991'],
  ['int64', -1000000007, '-1000000007'],
  ['string', '\x1f\x7f/é🙂\\u001f', '"\\u001F\x7f/é\\uD83D\\uDE42\\\\u001f"'],
])('%s %s is %s, as in Java', (type, value, expected) => {
  expect(write(required(type), value)).toBe(expected);
});

test.each([
  [127, 2, 'fw==', '1.27'],
  [128, 0, 'AIA=', '128'],
  [-129, 10, '/38=', '-1.29E-8'],
  [123, -2, 'ew==', '1.23E+4'],
  [-(2n ** 63n), 2, 'gAAAAAAAAAA=', '-92233720368547758.08'],
])('the decimal %s at scale %i', (unscaled, scale, base64, numeric) => {
  const schema = required('bytes', { name: DECIMAL });
  expect(write(schema, new Decimal(unscaled, scale))).toBe(`"${base64}"`);
  expect(write(schema, new Decimal(unscaled, scale), { decimals: 'numeric' })).toBe(numeric);
});

test.each([
  ['"', '\\"'],
  ['\\', '\\\\'],
  ['é€\uFFFD', 'é€\uFFFD'],
  ['\n\x1f', '\\n\\u001F'],
  ['🙂', '\\uD83D\\uDE42'],
  ['\uD83D', '\\uD83D'],
])('%j is escaped alike anywhere in a long text', (text, escaped) => {
  for (const before of [100, 8189, 8190, 8191, 16_382]) {
    const [head, tail] = ['€'.repeat(before), 'y'.repeat(9000)];
    expect(write(required('string'), `"${head}${text}${tail}`)).toBe(`"\\"${head}${escaped}${tail}"`);
  }
  expect(write(required('string'), text.repeat(200_000))).toBe(`"${escaped.repeat(200_000)}"`);
});

test('schemas, defaults and tombstones', () => {
  const schema = struct({ n: optional('int32', { defaultValue: 7 }) }, { name: 'row' });
  const row = new Struct(schema, [null]);
  expect(write(schema, row, { replaceNullWithDefault: false })).toBe('{"n":null}');
  expect(write(schema, row, { withSchemas: true })).toBe(
    '{"schema":{"type":"struct","fields":[{"type":"int32","optional":true,"default":7,"field":"n"}],"optional":false,"name":"row"},"payload":{"n":7}}',
  );
  expect(converter({ withSchemas: true })(null, null)).toBeNull();
});

test('documents that share fields, slabs and a writer stay whole', () => {
  const inner = struct({ 'é"': optional('string'), zero: optional('double') }, { optional: true });
  const outer = struct({
    a: optional('int64'),
    one: inner,
    bytes: optional('bytes'),
    list: { type: 'array', items: inner },
    z: optional('string'),
  });
  const text = fc.oneof(
    fc.constantFrom(null, 'same', 'x'.repeat(100_000)),
    fc.string({ unit: 'binary' }),
    fc.string({ size: 'medium' }),
  );
  const shared = new Struct(inner, ['shared', 1.5]);
  const part = fc.oneof(
    fc.constant(shared),
    fc.tuple(text, fc.constantFrom(0, -0, null)).map((values) => new Struct(inner, values)),
  );
  const bytes = fc.option(fc.uint8Array({ maxLength: 70, size: 'max' }).map((array) => Buffer.from(array)));
  const row = fc.tuple(
    fc.oneof(fc.constant(1), fc.maxSafeInteger()),
    fc.option(part),
    bytes,
    fc.array(part, { maxLength: 3 }),
    text,
  );
  const plain = (value) => {
    if (value instanceof Struct)
      return Object.fromEntries(value.schema.fields.map(({ name }, at) => [name, plain(value.values[at])]));
    return Buffer.isBuffer(value) ? value.toString('base64') : Array.isArray(value) ? value.map(plain) : value;
  };
  fc.assert(
    fc.property(fc.array(fc.tuple(row, fc.nat(9)), { maxLength: 60, size: 'max' }), (rows) => {
      const convert = converter();
      const structs = rows.map(([values]) => new Struct(outer, values));
      const documents = structs.map((value, at) => {
        // A document that fails halfway must leave nothing behind.
        if (rows[at][1] === 0) expect(() => convert(outer, new Struct(outer, [2, shared, null, 5, null]))).toThrow();
        return convert(outer, value);
      });
      expect(documents.map((document) => JSON.parse(document))).toEqual(structs.map(plain));
    }),
    { seed: 1, numRuns: 100 },
  );
});

test('tables that share a part of their schema keep their own values', () => {
  const source = struct({ table: required('string'), lsn: required('int64') });
  const envelopes = ['a', 'b'].map((name) => {
    const row = struct({ [name]: optional('int32'), same: required('string') }, { optional: true });
    return { name, row, schema: struct({ before: row, after: row, source }) };
  });
  const convert = converter();
  for (const [lsn, which] of [0, 0, 1, 0, 1, 1, 0].entries()) {
    const { name, row, schema } = envelopes[which];
    const parts = [new Struct(row, [lsn, 's']), new Struct(row, [lsn + 1, 's']), new Struct(source, [name, lsn])];
    expect(JSON.parse(convert(schema, new Struct(schema, parts)))).toEqual({
      before: { [name]: lsn, same: 's' },
      after: { [name]: lsn + 1, same: 's' },
      source: { table: name, lsn },
    });
  }
});

test('integers of every length', () => {
  const tens = Array.from({ length: 16 }, (_, exponent) => 10 ** exponent);
  const values = tens.flatMap((ten) => [ten - 1, ten, -ten, Math.floor(ten * 1.234567890123456)]);
  expect(values.map((value) => write(required('int64'), value))).toEqual(values.map(String));
});
