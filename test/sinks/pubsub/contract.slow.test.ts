import { startPubSub } from '../../support/brokers/pubsub.ts';
import { sinkContract } from '../contract.ts';

sinkContract(startPubSub, {
  key: (text) => text ?? 'default',
  tombstone: undefined,
  header: (name, text) => [name, text],
  oversized: 10_100_000,
  refusals: [
    ['a project that is not ours', 'SINK_AUTHENTICATION', () => ({ 'debezium.sink.pubsub.project.id': 'forbidden' })],
    ['a missing topic', 'SINK_DESTINATION', () => ({ 'topic.prefix': 'elsewhere' })],
    ['a name that no topic may have', 'SINK_DESTINATION', () => ({ 'topic.prefix': '1st' })],
  ],
});
