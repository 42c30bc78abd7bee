import { LOOPBACK } from '../../../scripts/servers/process.ts';
import { startRabbitMq } from '../../support/brokers/rabbitmq.ts';
import { sinkContract } from '../contract.ts';

const setting = (key, value) => ({ [`debezium.sink.rabbitmq.${key}`]: value });

async function startBroker() {
  const broker = await startRabbitMq();
  const prepare = async ([topic]) => {
    await broker.channel.assertExchange(topic, 'fanout');
    await broker.channel.assertQueue(topic);
    await broker.channel.bindQueue(topic, topic, '');
    // The broker is about to be killed, and writes its tables to disk only now and then.
    await broker.call('mnesia sync_log []');
    const seen = [];
    return {
      properties: {
        'debezium.sink.type': 'rabbitmq',
        ...setting('connection.host', LOOPBACK),
        ...setting('connection.port', broker.port),
        ...setting('connection.username', 'cdc'),
        ...setting('connection.password', 'right-secret'),
        ...setting('connection.connection.recovery.interval', 200),
        ...setting('routingKey.source', 'key'),
        ...setting('ackTimeout', 4000),
      },
      async read() {
        seen.push(...(await broker.drain(topic)));
        return seen.map(({ routingKey, body, base64, headers }) => ({ key: routingKey, value: body, base64, headers }));
      },
    };
  };
  return { ...broker, prepare };
}

sinkContract(startBroker, {
  key: (text) => text ?? '',
  tombstone: 'default',
  header: (name, text) => [name, text],
  oversized: 2_000_000,
  refusals: [
    ['a wrong password', 'SINK_AUTHENTICATION', () => setting('connection.password', 'wrong-secret')],
    ['a user who may not write', 'SINK_AUTHENTICATION', () => setting('connection.username', 'reader')],
    ['a missing virtual host', 'SINK_DESTINATION', () => setting('connection.virtual.host', 'nowhere')],
    ['a missing exchange', 'SINK_DESTINATION', () => setting('exchange', 'nowhere')],
  ],
});
