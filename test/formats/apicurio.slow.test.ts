import { afterAll, beforeAll, expect, test } from 'vitest';
import { required } from '../../src/model/schema.ts';
import { startApicurio } from '../support/brokers/apicurio.ts';
import { startProxy } from '../support/proxy.ts';
import { TABLE, useServers } from '../support/rig.ts';
import { readAvro, readProtobuf } from './decoders.ts';
import { encoderOf, envelopeOf, field, structOf } from './samples.ts';

const servers = useServers();
let registry;
beforeAll(async () => {
  registry = await startApicurio();
}, 600_000);
afterAll(() => registry?.remove());

const TYPES = `CREATE TABLE t (id bigint PRIMARY KEY, price numeric(20,2), day date, at timestamp, s smallint, n numeric);
  INSERT INTO t VALUES (9223372036854775807, -0.01, '2024-01-02', '1969-12-31 23:59:59.999', 7, 1.5);`;
const confluent = (format, url = registry.url('ccompat/v6')) => ({
  'debezium.format.key': format,
  'debezium.format.value': format,
  'debezium.format.schema.registry.url': url,
});
const native = (format) => ({
  'debezium.format.key': format,
  'debezium.format.value': format,
  'debezium.format.apicurio.registry.url': registry.url('registry/v2'),
  'debezium.format.apicurio.registry.auto-register': true,
});
const askJson = async (...question) => JSON.parse(await registry.ask(...question));

/** The texts of a schema and of all that it refers to, in the order in which a reader needs them. */
async function textsOf(contentId) {
  const texts = [];
  for (const { groupId, artifactId, version } of await askJson(`registry/v2/ids/contentIds/${contentId}/references`)) {
    const meta = await askJson(
      `registry/v2/groups/${groupId ?? 'default'}/artifacts/${artifactId}/versions/${version}/meta`,
    );
    texts.push(...(await textsOf(meta.contentId)));
  }
  return [...new Set([...texts, await registry.ask(`registry/v2/ids/contentIds/${contentId}/`)])];
}

const decode = async (read, bytes) => read(bytes.subarray(5), ...(await textsOf(bytes.readUInt32BE(1))));

async function messages(rig, prefix) {
  await rig.settle();
  return (await rig.redis.client.xrangeBuffer(`${prefix}.public.t`, '-', '+')).map(([, [key, value]]) => ({
    key,
    value,
  }));
}

async function evolve(prefix, properties, read) {
  const rig = await servers.rig(TYPES, { 'topic.prefix': prefix, 'time.precision.mode': 'connect', ...properties });
  await rig.start();
  await rig.sql(
    "ALTER TABLE t ADD note text; INSERT INTO t (id, note) VALUES (-9223372036854775808, 'new'); DELETE FROM t WHERE id < 0",
  );
  const [first, second, , tombstone] = await messages(rig, prefix);
  expect(String(tombstone.value)).toBe('default');
  expect(first.value.subarray(0, 5)).not.toEqual(second.value.subarray(0, 5));
  const [key, old, added] = await Promise.all(
    [first.key, first.value, second.value].map((bytes) => decode(read, bytes)),
  );
  return { key, old: old.after, added: added.after };
}

test.each([
  ["Confluent's API", 'a1', () => confluent('avro')],
  ["Apicurio's API", 'a2', () => native('avro')],
])('Avro through %s is exact, and follows a change of the table', async (_, prefix, properties) => {
  const { key, old, added } = await evolve(prefix, properties(), readAvro);
  const n = { scale: 1, value: Buffer.of(15) };
  expect(key).toEqual({ id: 2n ** 63n - 1n });
  expect(old).toEqual({ id: 2n ** 63n - 1n, price: Buffer.of(255), day: 19724, at: -1n, s: 7, n });
  expect(added).toMatchObject({ id: -(2n ** 63n), price: null, note: 'new' });
});

test('Protobuf is exact, and follows a change of the table', async () => {
  const { key, old, added } = await evolve('p1', confluent('protobuf'), readProtobuf);
  expect(key).toEqual({ id: '9223372036854775807' });
  expect(old).toEqual({
    id: '9223372036854775807',
    price: { value: Buffer.of(255), precision: 1, scale: 2 },
    day: { year: 2024, month: 1, day: 2 },
    at: { seconds: '-1', nanos: 999_000_000 },
    s: 7,
    n: { scale: 1, value: Buffer.of(15) },
  });
  expect(added).toEqual({ id: '-9223372036854775808', note: 'new' });
});

test('JSON names its schema in Apicurio', async () => {
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1, 'a')`, { 'topic.prefix': 'j1', ...native('json') });
  await rig.start();
  const [{ value }] = await messages(rig, 'j1');
  const { schemaId, payload } = JSON.parse(value);
  expect(payload.after).toEqual({ id: 1, v: 'a' });
  expect(JSON.parse((await textsOf(schemaId))[0])).toMatchObject({ type: 'struct', name: 'j1.public.t.Envelope' });
});

test('it waits while the registry is away, and stops when it refuses a change', async () => {
  const proxy = await startProxy(registry.port);
  const url = `http://${proxy.address}/apis/ccompat/v6`;
  const rig = await servers.rig(TABLE, { 'topic.prefix': 'a3', ...confluent('avro', url) });
  proxy.refuse();
  await rig.start();
  await rig.sql('INSERT INTO t VALUES (1)');
  await rig.unhealthy('format', /cannot be reached/);
  proxy.mend();
  expect(await messages(rig, 'a3')).toHaveLength(1);

  const rule = (compatibility) => registry.ask('ccompat/v6/config/a3.public.t-value', 'PUT', { compatibility });
  await rule('BACKWARD');
  await rig.sql('ALTER TABLE t ALTER v TYPE int USING 0; INSERT INTO t VALUES (2, 2)');
  expect(await rig.ends('REGISTRY_REFUSED')).toMatch(/409 when asked to register a schema for a3.public.t-value/);
  await rule('NONE');
  await rig.start();
  const values = await Promise.all((await messages(rig, 'a3')).map(({ value }) => decode(readAvro, value)));
  expect(values.map(({ after }) => after.v)).toEqual([null, 2]);
});

test.each([
  ['schema.registry.url', 'ccompat/v6', 'auto.register.schemas', 'use.latest.version'],
  ['apicurio.registry.url', 'registry/v2', 'apicurio.registry.auto-register', 'apicurio.registry.find-latest'],
])('with %s, schemas can be looked up only', async (url, api, register, latest) => {
  const name = api.slice(0, -3);
  const event = (type, doc) => {
    const { schema, values } = envelopeOf(
      structOf({ n: [required(type), 1] }, { name: `${name}.Row`, optional: true }),
    );
    return [{ ...schema, name: `${name}.Envelope`, doc }, { values }];
  };
  const idOf = async (options, sample) => {
    const { encode } = await encoderOf({ value: 'avro', [url]: registry.url(api), [register]: false, ...options });
    return (await encode(...sample, { topic: name })).value.readUInt32BE(1);
  };
  const missing = { code: 'REGISTRY_REFUSED', message: expect.stringMatching(/does not hold the schema/) };
  await expect(idOf({}, event('int32'))).rejects.toMatchObject(missing);
  const id = await idOf({ [register]: true }, event('int32'));
  expect(await idOf({}, event('int32'))).toBe(id);
  expect(await idOf({ [latest]: true }, event('int32', 'other words'))).toBe(id);
  // The latest schema would misread these bytes.
  await expect(idOf({ [latest]: true }, event('double'))).rejects.toMatchObject(missing);
});

test('a key that is a bare value is registered too', async () => {
  const { encode } = await encoderOf({ key: 'avro', 'schema.registry.url': registry.url('ccompat/v6') });
  const { key } = await encode(...field(structOf({})), { keySchema: required('string'), key: 'o-1', topic: 'bare' });
  expect(await decode(readAvro, key)).toBe('o-1');
});

async function sendNatively(topic, value, options) {
  const { encode } = await encoderOf({
    value: 'avro',
    'apicurio.registry.url': registry.url('registry/v2'),
    'apicurio.registry.auto-register': true,
    ...options,
  });
  return (await encode(...field(value), { topic })).value;
}

test.each([
  ['flat', (members) => structOf(members, { name: 'flat.Row' })],
  [
    'nested',
    (members) => structOf({ row: field(structOf(members, { name: 'nested.Row' })) }, { name: 'nested.Outer' }),
  ],
])('canonicalize takes no %s schema whose fields are in another order', async (topic, eventOf) => {
  const [a, b] = [1, 2].map((value) => [required('int32'), value]);
  const send = (members, registers) =>
    sendNatively(topic, eventOf(members), {
      'apicurio.registry.canonicalize': true,
      'apicurio.registry.auto-register': registers,
    });
  await send({ a, b }, true);
  await expect(send({ b, a }, false).then((bytes) => decode(readAvro, bytes))).rejects.toThrow('does not hold');
  for (const registers of [true, false]) {
    const read = await decode(readAvro, await send({ b, a }, registers));
    expect(read.row ?? read).toEqual({ a: 1, b: 2 });
  }
});

test('an artifact whose name Apicurio forbids has one name in registering, references and look-ups', async () => {
  const row = structOf({ n: [required('int32'), 1] }, { name: 'odd.Zoë' });
  const event = structOf({ row: field(row) }, { name: 'odd.Outer' });
  const bytes = await sendNatively('zoë', event);
  const references = await askJson(`registry/v2/ids/contentIds/${bytes.readUInt32BE(1)}/references`);
  expect(references).toMatchObject([{ name: 'odd.Zoë', artifactId: 'odd.Zo_' }]);
  expect(await sendNatively('zoë', event, { 'apicurio.registry.auto-register': false })).toEqual(bytes);
  expect(await sendNatively('100%', event)).toEqual(bytes);
});
