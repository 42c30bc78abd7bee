import { startReceiver } from '../../support/brokers/http.ts';
import { sinkContract } from '../contract.ts';

const LOGIN = `Basic ${btoa('cdc:right-secret')}`;

async function startBroker() {
  let silence;
  let resume;
  const receiver = await startReceiver(async ({ path, headers, bytes }) => {
    await silence;
    if (headers.authorization !== LOGIN) return { status: 401 };
    if (path === '/moved') return { status: 308, headers: { location: '/events/moved' } };
    if (!path.startsWith('/events/')) return { status: 404, body: bytes.toString() };
    return { status: bytes.length > 100_000 ? 413 : 204 };
  });
  const at = (path, password = 'right-secret') => ({
    'debezium.sink.http.url': receiver.url.replace('//', `//cdc:${password}@`) + path,
  });
  const ours = (headers) => Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('x-')));
  return {
    ...receiver,
    at,
    remove: receiver.stop,
    hang() {
      silence = new Promise((resolve) => {
        resume = resolve;
      });
    },
    resume: () => resume(),
    prepare: ([topic]) => ({
      properties: {
        'debezium.sink.type': 'http',
        ...at(`/events/${topic}`),
        'debezium.sink.http.retry.interval.ms': 100,
        'debezium.sink.http.timeout.ms': 3000,
      },
      read: async () =>
        receiver.requests
          .filter(({ path, status }) => path === `/events/${topic}` && status === 204)
          .map(({ body, bytes, headers }) => ({
            value: body,
            base64: bytes.toString('base64'),
            headers: ours(headers),
          })),
    }),
  };
}

sinkContract(startBroker, {
  header: (name, text) => [`x-debezium-${name}`, Buffer.from(text).toString('base64')],
  oversized: 200_000,
  refusals: [
    ['a wrong password', 'SINK_AUTHENTICATION', ({ at }) => at('/events/any', 'wrong-secret')],
    ['a path that does not exist', 'SINK_DESTINATION', ({ at }) => at('/nowhere')],
    ['a redirect', 'SINK_DESTINATION', ({ at }) => at('/moved')],
  ],
});
