import { startSqs } from '../../support/brokers/sqs.ts';
import { sinkContract } from '../contract.ts';

const profile = (name) => () => ({ 'debezium.sink.sqs.credentials.profile': name });

sinkContract(startSqs, {
  tombstone: undefined,
  textOnly: true,
  oversized: 1_100_000,
  refusals: [
    ['an unknown access key', 'SINK_AUTHENTICATION', profile('stranger')],
    ['a user who may not write', 'SINK_AUTHENTICATION', profile('reader')],
    [
      'a missing queue',
      'SINK_DESTINATION',
      ({ endpoint }) => ({ 'debezium.sink.sqs.queue.url': `${endpoint}/000000000000/absent` }),
    ],
  ],
});
