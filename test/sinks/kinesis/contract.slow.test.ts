import { startKinesis } from '../../support/brokers/kinesis.ts';
import { sinkContract } from '../contract.ts';

const profile = (name) => () => ({ 'debezium.sink.kinesis.credentials.profile': name });

sinkContract(startKinesis, {
  key: (text) => text ?? 'default',
  tombstone: '',
  oversized: 1_100_000,
  checkRefuses: ['an unknown access key', 'a missing stream'],
  refusals: [
    ['an unknown access key', 'SINK_AUTHENTICATION', profile('stranger')],
    ['a user who may not write', 'SINK_AUTHENTICATION', profile('reader')],
    ['a profile that does not exist', 'SINK_AUTHENTICATION', profile('absent')],
    ['a missing stream', 'SINK_DESTINATION', () => ({ 'topic.prefix': 'elsewhere' })],
  ],
});
