import { expect, onTestFinished, test } from 'vitest';
import { plugin } from '../../src/storage/kafka.ts';
import { startKafka } from '../support/brokers/kafka.ts';
import { configurationOf } from '../support/configure.ts';
import { TABLE, useServers } from '../support/rig.ts';

const servers = useServers();

test('signals come from Kafka under our key only, and once each over restarts', { timeout: 300_000 }, async () => {
  const kafka = await startKafka();
  onTestFinished(() => kafka.remove());
  await kafka.create('cdc-signal', 3);
  // The offset store serves as a producer of keyed text.
  const settings = {
    'debezium.source.bootstrap.servers': kafka.address,
    'debezium.source.offset.storage.topic': 'cdc-signal',
  };
  const producer = plugin.configure(configurationOf(settings))();
  onTestFinished(() => producer.close());
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1), (2), (3)`, {
    'snapshot.mode': 'no_data',
    'signal.enabled.channels': 'kafka',
    'signal.kafka.bootstrap.servers': kafka.address,
    'signal.poll.interval.ms': 50,
  });
  const send = (key, value) =>
    rig.until('Kafka takes it', () =>
      producer.write(key, value).then(
        () => true,
        () => false,
      ),
    );
  const snapshotOf = (id) =>
    JSON.stringify({
      type: 'execute-snapshot',
      data: { 'data-collections': ['public.t'], 'additional-condition': `id = ${id}` },
    });

  await rig.start();
  await send('another-server', snapshotOf(3));
  await send('cdc', snapshotOf(1));
  await rig.events(1);
  // It reads on only after it has committed its place.
  await send('cdc', 'nonsense');
  await rig.logged('it is not JSON');
  await rig.stop();
  await send('cdc', snapshotOf(2));
  await rig.start();
  await rig.events(2);
  await rig.settle();
  expect(await rig.summary()).toEqual(['r1', 'r2']);
});
