import { expect } from 'vitest';
import { startEventHubs } from '../../support/brokers/eventhubs.ts';
import { sinkContract } from '../contract.ts';

const login = (policy, key) => (broker) => ({
  'debezium.sink.eventhubs.connectionstring': broker.connectionString(policy, key),
});

sinkContract(startEventHubs, {
  key: (text) => text ?? expect.stringMatching(/\.public\.t$/),
  tombstone: undefined,
  oversized: 1_100_000,
  refusals: [
    ['a wrong key', 'SINK_AUTHENTICATION', login('sender', 'wrong-secret')],
    ['a policy that may not send', 'SINK_AUTHENTICATION', login('listener')],
    ['a missing hub', 'SINK_DESTINATION', () => ({ 'debezium.sink.eventhubs.hubname': 'absent' })],
    ['a missing partition', 'SINK_DESTINATION', () => ({ 'debezium.sink.eventhubs.partitionid': 7 })],
  ],
});
