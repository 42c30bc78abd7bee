import { readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { classPathOf } from '../../scripts/servers/maven.ts';
import { createJsonConverter } from '../../src/formats/json/converter.ts';
import { Decimal } from '../../src/model/decimal.ts';
import { optional, required } from '../../src/model/schema.ts';
import { startJavaPeer } from '../support/brokers/java-peer.ts';
import { decimal, encoderOf, envelopeOf, ROW, structOf } from './samples.ts';
import { startStandInRegistry } from './stand-in-registry.ts';

// DEBEZIUM_HOME names the folder of Debezium Server 3.6, which holds Apicurio's converters and, for its Cassandra
// connector, Confluent's. The stand-in registry gives equal schemas one id, so equal messages prove that the schemas are equal too.

let registry;
let peers;

beforeAll(async () => {
  if (!process.env.DEBEZIUM_HOME) throw new Error('Set DEBEZIUM_HOME to the folder of Debezium Server 3.6.');
  const jars = (folder, pattern) =>
    readdirSync(join(process.env.DEBEZIUM_HOME, folder))
      .filter((name) => pattern.test(name))
      .map((name) => join(process.env.DEBEZIUM_HOME, folder, name));
  const CASSANDRA = 'connectors/debezium-connector-cassandra-5';
  const connect = jars('lib', /^(connect-(api|json)|kafka-clients|jackson-|slf4j-api)/);
  const start = (classes) => startJavaPeer('ConverterPeer.java', [...connect, ...classes].join(delimiter), []);
  peers = {
    confluent: start([
      ...jars(CASSANDRA, /7\.0\.16|^(avro|commons-|guava|wire|kotlin|okio|protobuf|swagger|gson|failure)/),
      await classPathOf(['com.google.api.grpc:proto-google-common-protos:2.9.3']),
    ]),
    apicurio: start([
      ...jars('lib', /^(apicurio|kiota|microsoft-kiota|vertx|netty|std-uri|opentelemetry|jakarta|commons-)/),
      ...jars(CASSANDRA, /^avro/),
    ]),
  };
  registry = await startStandInRegistry();
}, 400_000);

afterAll(() => Promise.all([registry?.remove(), peers?.confluent.stop(), peers?.apicurio.stop()]));

const asJson = createJsonConverter({ withSchemas: true, decimals: 'base64', replaceNullWithDefault: false });
const whole = (value) => [value.schema, value];
const ENVELOPE = whole(envelopeOf(ROW));
const ODD = whole(structOf({ '1st é-x': [required('int32'), 1] }, { name: 'a.b.Odd' }));
let topics = 0;

async function convertBothWays(vendor, format, className, options, [schema, value]) {
  const api = vendor === 'confluent' ? 'ccompat/v6' : 'registry/v2';
  const url = { [vendor === 'confluent' ? 'schema.registry.url' : 'apicurio.registry.url']: registry.url(api) };
  const all = { ...url, ...(vendor === 'apicurio' && { 'apicurio.registry.auto-register': true }), ...options };
  const topic = `topic${++topics}`;
  const words = Object.entries(all).map((option) => option.join('='));
  const theirs = await peers[vendor].ask(className, topic, asJson(schema, value).toString('base64'), ...words);
  const ours = await (await encoderOf({ value: format, ...all })).encode(schema, value, { topic });
  const headers = ours.headers.map(({ name, value }) => `${name}:${value.toString('hex')}`);
  return { ours: [ours.value.toString('hex'), ...headers], theirs };
}

async function expectSame(...question) {
  const { ours, theirs } = await convertBothWays(...question);
  expect(ours).toEqual(theirs);
}

test.each([
  ['an envelope', {}, ENVELOPE],
  ['an optional row', {}, whole(ROW)],
  ['no metadata', { 'connect.meta.data': false }, ENVELOPE],
  ['scrubbed names', { 'scrub.invalid.names': true }, ODD],
  ['a number', {}, [required('int64'), 5]],
  ['optional text', {}, [optional('string'), 'x']],
  ['bytes', {}, [required('bytes'), Buffer.of(1, 2)]],
  ['optional bytes', {}, [optional('bytes'), Buffer.of(1, 2)]],
  ['a decimal', {}, [decimal(2, 5, { optional: false }), new Decimal(150, 2)]],
  ['a negative scale', {}, whole(structOf({ n: [decimal(-2, 5), new Decimal(123, -2)] }, { name: 'N' }))],
])("Confluent's Avro: %s", (_, options, sample) =>
  expectSame('confluent', 'avro', 'io.confluent.connect.avro.AvroConverter', options, sample),
);

test.each([
  ['an envelope', {}, ENVELOPE],
  ['an optional row', {}, whole(ROW)],
  ['in one piece', { 'apicurio.registry.dereference-schema': true }, ENVELOPE],
  ['a number', {}, [required('int64'), 5]],
  ['optional text', {}, [optional('string'), 'x']],
  ['the id in headers', { 'apicurio.registry.headers.enabled': true }, ENVELOPE],
  [
    'a global id of 8 bytes',
    {
      'apicurio.registry.use-id': 'globalId',
      'apicurio.registry.id-handler': 'io.apicurio.registry.serde.Legacy8ByteIdHandler',
      'apicurio.registry.artifact-resolver-strategy': 'io.apicurio.registry.serde.avro.strategy.TopicRecordIdStrategy',
    },
    whole(structOf({ inner: whole(structOf({}, { name: 'c.Inner' })) }, { name: 'a.b.Outer' })),
  ],
])("Apicurio's Avro: %s", (_, options, sample) =>
  expectSame('apicurio', 'avro', 'io.apicurio.registry.utils.converter.AvroConverter', options, sample),
);

test("Apicurio's JSON", () =>
  expectSame('apicurio', 'json', 'io.apicurio.registry.utils.converter.ExtJsonConverter', {}, ENVELOPE));

// Java prints a field's options in an order of its own on each run, so only the declarations can be compared.
function splitMessage([hex]) {
  const { text } = registry.schemas[Number.parseInt(hex.slice(2, 10), 16) - 1];
  // We keep a map's NULL apart from empty text too.
  const declarations = text.replace(/ \[[^;]*\];/g, ';').replace('optional string value', 'string value');
  return { declarations, bytes: hex.slice(10) };
}

test.each([
  ['an envelope', {}, ENVELOPE],
  ['wrappers', { 'wrapper.for.nullables': true }, ENVELOPE],
  ['optional fields', { 'optional.for.nullables': true }, ENVELOPE],
  ['scrubbed names', { 'scrub.invalid.names': true }, ODD],
])("Confluent's Protobuf: %s", async (_, options, sample) => {
  const className = 'io.confluent.connect.protobuf.ProtobufConverter';
  const { ours, theirs } = await convertBothWays('confluent', 'protobuf', className, options, sample);
  expect(splitMessage(ours)).toEqual(splitMessage(theirs));
});
