import { fileURLToPath } from 'node:url';
import { startReceiver } from '../../support/brokers/http.ts';
import { sinkContract } from '../contract.ts';

async function startBroker() {
  let silence;
  let resume;
  const receiver = await startReceiver(async ({ headers, bytes }) => {
    await silence;
    if (headers.authorization !== 'right-secret') return { status: 401 };
    return { status: bytes.length > 1_000_000 ? 413 : 200 };
  });
  return {
    ...receiver,
    remove: receiver.stop,
    hang() {
      silence = new Promise((resolve) => {
        resume = resolve;
      });
    },
    resume: () => resume(),
    prepare: ([topic]) => ({
      properties: {
        'debezium.sink.type': fileURLToPath(new URL('posting-sink.js', import.meta.url)),
        'tailrace.sink.module.settings.url': `${receiver.url}/${topic}`,
        'tailrace.sink.module.settings.token': 'right-secret',
        'tailrace.sink.module.retry.max.delay.ms': 200,
        'tailrace.sink.module.timeout.ms': 2000,
      },
      read: async () =>
        receiver.requests
          .filter(({ path, status }) => path === `/${topic}` && status === 200)
          .flatMap(({ body }) => JSON.parse(body)),
    }),
  };
}

sinkContract(startBroker, {
  key: (text) => text,
  tombstone: null,
  header: (name, text) => [name, text],
  textOnly: true,
  oversized: 2_000_000,
  refusals: [['a wrong token', 'SINK_FAILED', () => ({ 'tailrace.sink.module.settings.token': 'wrong-secret' })]],
});
