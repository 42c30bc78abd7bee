import { createHash } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { plugin } from '../../../sinks/kinesis/index.ts';
import { awsError } from '../../support/brokers/aws-front.ts';
import { startKinesis } from '../../support/brokers/kinesis.ts';
import { makeCertificates } from '../../support/certificates.ts';
import { deliveredSink, record } from '../../support/delivered-sink.ts';

let broker;
let streams = 0;
beforeAll(async () => {
  broker = await startKinesis();
});
afterAll(() => broker.remove());

async function setUp(properties) {
  const stream = `s${++streams}`;
  const prepared = await broker.prepare([stream]);
  Object.assign(broker.front, { requests: [], intercept: undefined, aheadMs: 0 });
  const sink = deliveredSink(plugin, prepared, { 'tailrace.sink.kinesis.timeout.ms': 60_000, ...properties });
  return { ...sink, read: prepared.read, of: (key, value) => record(stream, key, value) };
}

test('hashes keys that are too long or not text, with credentials from the default chain', async () => {
  const { deliver, read, of } = await setUp({ 'debezium.sink.kinesis.credentials.profile': undefined });
  const [longest, long, binary] = ['é'.repeat(256), 'k'.repeat(257), Buffer.from([0, 0xff])];
  await deliver([of(longest, 'a'), of(long, 'b'), of(binary, 'c'), of('', 'd')]);
  const hash = (key) => createHash('sha256').update(key).digest('hex');
  const keys = Object.fromEntries((await read()).map(({ key, value }) => [value, key]));
  expect(keys).toEqual({ a: longest, b: hash(long), c: hash(binary), d: 'default' });
});

test('keeps requests within the limits on count and bytes', async () => {
  const { deliver, read, of } = await setUp();
  await deliver(Array.from({ length: 512 }, (_, at) => of(`k${at}`, at < 505 ? 'v' : 'v'.repeat(900_000))));
  expect(await read()).toHaveLength(512);
  expect(broker.front.requests.flatMap(({ Records }) => Records)).toHaveLength(512);
});

test('sends a run of deletes and tombstones in two requests', async () => {
  const { deliver, of } = await setUp();
  await deliver(Array.from({ length: 100 }, (_, at) => [of(`k${at}`, 'delete'), of(`k${at}`, null)]).flat());
  expect(broker.front.requests.map(({ Records }) => Records.length)).toEqual([100, 100]);
});

test('sends again only what failed, and lets nothing overtake it', async () => {
  const { deliver, read, of } = await setUp();
  const failures = ['a1', 'c1', 'c1', 'b2'];
  broker.front.intercept = async (input, proceed) => {
    const Records = [];
    for (const entry of input.Records) {
      const at = failures.indexOf(atob(entry.Data));
      if (at < 0) Records.push((await proceed({ ...input, Records: [entry] })).body.Records[0]);
      else {
        failures.splice(at, 1);
        Records.push({ ErrorCode: at % 2 ? 'InternalFailure' : 'ProvisionedThroughputExceededException' });
      }
    }
    return { status: 200, body: { FailedRecordCount: Records.filter((r) => r.ErrorCode).length, Records } };
  };
  await deliver(['a1', 'a2', 'b1', 'c1', 'b2', 'c2', 'b3', 'd1'].map((value) => of(value[0], value)));
  const byKey = (await read()).sort((a, b) => a.key.localeCompare(b.key)).map(({ value }) => value);
  expect(byKey).toEqual(['a1', 'a2', 'b1', 'b2', 'b3', 'c1', 'c2', 'd1']);
  expect(failures).toEqual([]);
});

test('outlasts throttling, server errors and expired tokens', async () => {
  const { deliver, read, of } = await setUp({ 'tailrace.sink.kinesis.retry.max.delay.ms': 1 });
  const errors = [
    ...Array(6).fill(awsError('ProvisionedThroughputExceededException', 'Rate exceeded')),
    awsError('KMSThrottlingException', 'Rate exceeded'),
    awsError('ExpiredTokenException', 'The token is expired', 403),
    awsError('ServiceUnavailable', 'Busy', 503),
  ];
  broker.front.intercept = (input, proceed) => errors.shift() ?? proceed(input);
  await deliver([of('k', 'v')]);
  expect(await read()).toMatchObject([{ key: 'k', value: 'v' }]);
});

test("signs by the service's clock once it has learnt that ours is behind", async () => {
  const { deliver, read, of } = await setUp({ 'debezium.sink.kinesis.default.retries': 2 });
  broker.front.aheadMs = 3_600_000;
  await deliver([of('k', 'v')]);
  expect(await read()).toMatchObject([{ key: 'k', value: 'v' }]);
});

test('makes no more attempts than default.retries allows', async () => {
  const { deliver, of } = await setUp({ 'debezium.sink.kinesis.default.retries': 3 });
  broker.front.intercept = () => awsError('ProvisionedThroughputExceededException', 'Rate exceeded');
  await expect(deliver([of('k', 'v')])).rejects.toMatchObject({ code: 'RETRIES_EXHAUSTED' });
  expect(broker.front.requests).toHaveLength(3);
});

test('refuses what no stream could take without sending it', async () => {
  const { deliver, of } = await setUp();
  await expect(deliver([record('zoë', 'k', 'v')])).rejects.toMatchObject({ code: 'SINK_DESTINATION' });
  await expect(deliver([of('k', 'v'.repeat(11_000_000))])).rejects.toMatchObject({ code: 'SINK_RECORD_REJECTED' });
  const overByItsKey = of('é', 'v'.repeat(10 * 1024 * 1024 - 1));
  await expect(deliver([overByItsKey])).rejects.toMatchObject({ code: 'SINK_RECORD_REJECTED' });
  expect(broker.front.requests.length).toBe(0);
});

test.each(['', 'Too large'])('names the record for which a request gets status 413 and the text %j', async (text) => {
  const { deliver, read, of } = await setUp();
  broker.front.intercept = (input, proceed) =>
    input.Records.some(({ Data }) => Data.length > 1000) ? { status: 413, text } : proceed(input);
  await expect(deliver([of('a', 'v'), of('b', 'v'.repeat(2000))])).rejects.toMatchObject({
    code: 'SINK_RECORD_REJECTED',
    message: expect.stringContaining('with key b'),
  });
  expect(await read()).toMatchObject([{ key: 'a' }]);
});

test('stops at a certificate that is not trusted', async () => {
  const certificates = makeCertificates();
  const secure = await startKinesis({ key: certificates.read('server.key'), cert: certificates.read('server.crt') });
  onTestFinished(() => secure.remove().then(certificates.remove));
  const { deliver } = deliveredSink(plugin, await secure.prepare(['s']));
  await expect(deliver([record('s', 'k', 'v')])).rejects.toMatchObject({ code: 'TLS_FAILED' });
});

test.each([
  ['region', 'eu/west'],
  ['endpoint', 'localhost:4567'],
  ['batch.size', 501],
  ['null.key', 'k'.repeat(257)],
])('reports a mistaken %s', async (key, value) => {
  await expect(setUp({ [`debezium.sink.kinesis.${key}`]: value })).rejects.toThrow(`debezium.sink.kinesis.${key}`);
});
