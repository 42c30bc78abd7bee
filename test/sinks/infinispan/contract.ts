import { startInfinispan } from '../../support/brokers/infinispan.ts';
import { sinkContract } from '../contract.ts';

const setting = (key, value) => () => ({ [`debezium.sink.infinispan.${key}`]: value });

/** `onStarted` lets the file's other tests use the same server. */
export function infinispanContract(protocol, onStarted = () => {}) {
  async function startBroker() {
    const broker = await startInfinispan();
    onStarted(broker);
    async function prepare([cache]) {
      await broker.createCache(cache);
      const properties = { ...broker.properties(cache, protocol), 'tailrace.sink.infinispan.timeout.ms': 5000 };
      return { properties, read: () => broker.entries(cache) };
    }
    return { ...broker, prepare };
  }

  sinkContract(startBroker, {
    latestOnly: true,
    key: (text) => text,
    tombstone: undefined,
    textOnly: true,
    oversized: 11_000_000,
    refusals: [
      ['a wrong password', 'SINK_AUTHENTICATION', setting('password', 'wrong-secret')],
      ['no password', 'SINK_AUTHENTICATION', setting('password', undefined)],
      ['a user who may not write', 'SINK_AUTHENTICATION', setting('user', 'reader')],
      ['a missing cache', 'SINK_DESTINATION', setting('cache', 'absent')],
    ],
  });
}
