import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { GrpcClient, grpc } from 'google-gax';
import { freePort, LOOPBACK } from '../../../scripts/servers/process.ts';

const { status } = grpc;
const protos = createRequire(import.meta.url)('@google-cloud/pubsub/build/protos/protos.json');
const { service } = new GrpcClient({ projectId: 'unused' }).loadProtoJSON(protos).google.pubsub.v1.Publisher;

export const PROJECT = 'test-project';
export const failure = (name, details = name) => ({ code: status[name], details });

/** The limits that Pub/Sub documents for a publish request. */
function objectionTo(request) {
  const { topic, messages } = request;
  const invalid = (details) => failure('INVALID_ARGUMENT', details);
  const bytes = Buffer.byteLength;
  if (!/^projects\/[^/]+\/topics\/(?!goog)[A-Za-z][\w.~+%-]{2,254}$/.test(topic)) {
    return invalid(`Invalid resource name given (name=${topic}).`);
  }
  if (messages.length < 1 || messages.length > 1000) return invalid('A request has 1 to 1000 messages.');
  if (service.Publish.requestSerialize(request).length > 10_000_000)
    return invalid('Request payload size exceeds the limit.');
  if (new Set(messages.map(({ orderingKey }) => orderingKey)).size > 1) {
    return failure('FAILED_PRECONDITION', 'All messages in a request must have the same ordering key.');
  }
  for (const { data, attributes, orderingKey } of messages) {
    const pairs = Object.entries(attributes);
    if (data.length === 0 && pairs.length === 0) return invalid('A message needs data or an attribute.');
    if (bytes(orderingKey) > 1024) return invalid('The ordering key is too long.');
    if (pairs.length > 100) return invalid('There are too many attributes.');
    if (pairs.some(([name, value]) => !name || bytes(name) > 256 || /^goog/i.test(name) || bytes(value) > 1024)) {
      return invalid('An attribute is not allowed.');
    }
  }
}

/**
 * A stand-in for Pub/Sub's `Publish`, on the client's own protos. It sets no quotas.
 * A test may set `intercept(request, metadata)`, and fail the request by returning a `failure`.
 */
export async function startPubSub(tls) {
  const port = await freePort();
  const topics = new Map();
  let [server, gate, openGate] = [];
  let ids = 0;

  async function publish({ request, metadata }, answer) {
    await gate;
    broker.requests.push(request);
    const error = (await broker.intercept?.(request, metadata)) ?? objectionTo(request);
    if (error) return answer(error);
    if (request.topic.startsWith('projects/forbidden/')) return answer(failure('PERMISSION_DENIED'));
    const stored = topics.get(request.topic);
    if (!stored) return answer(failure('NOT_FOUND', `Resource not found (resource=${request.topic}).`));
    for (const { orderingKey, data, attributes } of request.messages) {
      stored.push({ key: orderingKey, value: data.toString(), base64: data.toString('base64'), headers: attributes });
    }
    answer(null, { messageIds: request.messages.map(() => String(++ids)) });
  }

  const broker = {
    port,
    requests: [],
    intercept: undefined,
    async start() {
      server = new grpc.Server({ 'grpc.max_receive_message_length': -1 });
      server.addService(service, { publish });
      const credentials = tls
        ? grpc.ServerCredentials.createSsl(null, [{ private_key: tls.key, cert_chain: tls.cert }])
        : grpc.ServerCredentials.createInsecure();
      await promisify(server.bindAsync.bind(server))(`${LOOPBACK}:${port}`, credentials);
    },
    stop: async () => server.forceShutdown(),
    remove: () => broker.stop(),
    hang() {
      gate = new Promise((resolve) => {
        openGate = resolve;
      });
    },
    resume: () => openGate(),
    prepare(ids) {
      const names = ids.map((id) => `projects/${PROJECT}/topics/${id}`);
      for (const name of names) topics.set(name, []);
      return {
        // Keeps the client away from the user's own files and from the metadata service.
        env: {
          METADATA_SERVER_DETECTION: 'none',
          GCE_METADATA_HOST: `${LOOPBACK}:${port}`,
          GOOGLE_APPLICATION_CREDENTIALS: '/nonexistent/key.json',
          GOOGLE_CLOUD_PROJECT: PROJECT,
        },
        properties: {
          'debezium.sink.type': 'pubsub',
          'debezium.sink.pubsub.address': `${LOOPBACK}:${port}`,
          'debezium.sink.pubsub.project.id': PROJECT,
          'debezium.sink.pubsub.retry.max.delay.ms': 200,
          'debezium.sink.pubsub.wait.message.delivery.timeout.ms': 3000,
        },
        read: () => names.flatMap((name) => topics.get(name)),
      };
    },
  };
  await broker.start();
  return broker;
}
