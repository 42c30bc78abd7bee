import { startNats } from '../../support/brokers/nats.ts';
import { sinkContract } from '../contract.ts';

const setting = (key, value) => ({ [`debezium.sink.nats-jetstream.${key}`]: value });

async function startBroker() {
  const broker = await startNats({
    config: `authorization { timeout: 60, users: [
      { user: cdc, password: right-secret }
      { user: reader, password: right-secret, permissions: { publish: { deny: ">" } } }
      { user: deaf, password: right-secret, permissions: { subscribe: { deny: ">" } } }
    ] }`,
    client: { user: 'cdc', pass: 'right-secret' },
  });
  const prepare = async (topics) => {
    const [name] = topics[0].split('.');
    await broker.streams.add({ name, subjects: topics });
    return {
      properties: {
        'debezium.sink.type': 'nats-jetstream',
        ...setting('url', broker.url),
        ...setting('auth.user', 'cdc'),
        ...setting('auth.password', 'right-secret'),
        ...setting('sync.retry.max.interval.ms', 200),
        ...setting('async.timeout.ms', 2000),
      },
      read: () => broker.read(name),
    };
  };
  return { ...broker, prepare };
}

sinkContract(startBroker, {
  header: (name, text) => [name, text],
  oversized: 2_000_000,
  checkRefuses: ['a wrong password', 'a subject with no stream', 'a user who may not create a stream'],
  refusals: [
    ['a wrong password', 'SINK_AUTHENTICATION', () => setting('auth.password', 'wrong-secret')],
    ['a user who may not publish', 'SINK_AUTHENTICATION', () => setting('auth.user', 'reader')],
    ['a user who may not get replies', 'SINK_AUTHENTICATION', () => setting('auth.user', 'deaf')],
    [
      'a user who may not create a stream',
      'SINK_AUTHENTICATION',
      () => ({ ...setting('auth.user', 'reader'), ...setting('create-stream', true) }),
    ],
    ['a subject with no stream', 'SINK_DESTINATION', () => ({ 'topic.prefix': 'nowhere' })],
    ['a new stream that overlaps another', 'SINK_DESTINATION', () => setting('create-stream', true)],
  ],
});
