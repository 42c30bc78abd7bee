import { Redis } from '../../../scripts/servers/redis.ts';
import { sinkContract } from '../contract.ts';

async function startBroker() {
  const redis = await Redis.start({
    config: () => [
      'appendonly yes',
      'appendfsync no',
      'requirepass right-secret',
      'proto-max-bulk-len 1mb',
      'user reader on >right-secret ~* +@read',
    ],
    client: { password: 'right-secret' },
  });
  const read = async (stream) =>
    (await redis.client.xrangeBuffer(stream, '-', '+')).map(([, parts]) => {
      const words = parts.map(String);
      const { key, value, ...headers } = Object.fromEntries(
        words.flatMap((word, at) => (at % 2 ? [] : [[word, words[at + 1]]])),
      );
      return { key, value, headers, base64: parts[words.indexOf('value') + 1].toString('base64') };
    });
  return {
    redis,
    stop: () => redis.stop(),
    start: () => redis.start(),
    hang: () => redis.signal('SIGSTOP'),
    resume: () => redis.signal('SIGCONT'),
    remove: () => redis.remove(),
    prepare: (topics) => ({
      properties: {
        'debezium.sink.type': 'redis',
        'debezium.sink.redis.address': redis.address,
        'debezium.sink.redis.password': 'right-secret',
        'debezium.sink.redis.message.format': 'extended',
        'debezium.sink.redis.retry.max.delay.ms': 200,
        'debezium.sink.redis.socket.timeout.ms': 1000,
      },
      read: async () => (await Promise.all(topics.map(read))).flat(),
    }),
  };
}

sinkContract(startBroker, {
  key: (text) => text ?? 'default',
  tombstone: 'default',
  header: (name, text) => [name.toUpperCase(), text],
  oversized: 2_000_000,
  checkRefuses: ['a wrong password', 'a key of another type'],
  refusals: [
    ['a wrong password', 'SINK_AUTHENTICATION', () => ({ 'debezium.sink.redis.password': 'wrong-secret' })],
    ['no password', 'SINK_AUTHENTICATION', () => ({ 'debezium.sink.redis.password': undefined })],
    ['a user who may not write', 'SINK_AUTHENTICATION', () => ({ 'debezium.sink.redis.user': 'reader' })],
    ['a database that does not exist', 'SINK_FAILED', () => ({ 'debezium.sink.redis.db.index': 99 })],
    [
      'a key of another type',
      'SINK_DESTINATION',
      async ({ redis }, rig) => {
        await redis.client.set(`${rig.installation.properties['debezium.source.topic.prefix']}.public.t`, 'text');
      },
    ],
  ],
});
