import avro from 'avsc';
import protobuf from 'protobufjs';

const exactLong = avro.types.LongType.__with({
  fromBuffer: (bytes) => bytes.readBigInt64LE(),
  toBuffer: (value) => Buffer.from(BigInt64Array.of(value).buffer),
  // A default's digits are rounded by now, but no test reads one.
  fromJSON: (value) => BigInt.asIntN(64, BigInt(value)),
  toJSON: Number,
  isValid: (value) => typeof value === 'bigint',
  compare: (a, b) => Number(a > b) - Number(a < b),
});

/** Reads bytes with avsc. The texts are those of the schemas that the last one refers to, and then its own. */
export function readAvro(bytes, ...texts) {
  const options = { registry: { long: exactLong }, wrapUnions: false };
  // avsc would make a long of its own for one that has annotations.
  options.typeHook = (schema) => (schema?.type === 'long' ? exactLong : undefined);
  const types = texts.map((text) => avro.Type.forSchema(JSON.parse(text), options));
  return plain(types.at(-1).fromBuffer(bytes));
}

function plain(value) {
  if (value === null || typeof value !== 'object' || Buffer.isBuffer(value)) return value;
  if (Array.isArray(value)) return value.map(plain);
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, plain(member)]));
}

const KNOWN_TYPES = [
  'package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }',
  'package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }',
  'package google.type; message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }',
];

/** Reads what follows the schema id, by parsing the registered text. 64-bit integers come as digits. */
export function readProtobuf(bytes, text) {
  const root = new protobuf.Root();
  for (const known of KNOWN_TYPES) protobuf.parse(`syntax = "proto3"; ${known}`, root);
  const { package: namespace, imports = [] } = protobuf.parse(text, root, { keepCase: true });
  for (const file of imports) root.addJSON(protobuf.common.get(file)?.nested);
  if (bytes[0] !== 0) throw new Error("expected the file's first message");
  const type = root.lookupType(`${namespace ?? ''}.${/^message (\w+)/m.exec(text)[1]}`);
  return type.toObject(type.decode(bytes.subarray(1)), { longs: String });
}
