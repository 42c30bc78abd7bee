import { ConfigResourceTypes, describeConfigsV4 } from '@platformatic/kafka';
import { Cluster } from '../clients/kafka/cluster.ts';
import { readFailure } from '../clients/kafka/errors.ts';
import { Producer } from '../clients/kafka/producer.ts';
import { readLatestValues } from '../clients/kafka/read-topic.ts';
import { type KafkaSettings, kafkaConnectionSettings } from '../clients/kafka/settings.ts';
import { plannedCount, type TopicPlan } from '../clients/kafka/topic-plan.ts';
import { section, text } from '../config/setting.ts';
import { FatalError, messageOf, PassingError } from '../model/errors.ts';
import type { OffsetStore, OffsetStorePlugin } from './offset-store.ts';

const MAY_WRITE = 1 << 4;
const RIGHTS_UNKNOWN = -(2 ** 31);

const storeSettings = section({
  title: 'Offsets in Kafka',
  prefixes: ['debezium.source.offset.storage.'],
  settings: {
    topic: text(
      'topic',
      'The compacted topic. The connection takes the keys of the Kafka connection under `debezium.source.`, such as ' +
        "`debezium.source.bootstrap.servers`, and none of the sink's.",
      { required: true },
    ),
    partitions: plannedCount('partitions', 'Its partitions, if it has to be created.', { default: 1 }),
    replicationFactor: plannedCount('replication.factor', 'Its replicas, if it has to be created.', { default: -1 }),
  },
});

/** Kafka Connect's layout: one record for each commit, in a compacted topic. */
class KafkaOffsetStore implements OffsetStore {
  readonly description: string;
  readonly #connection: KafkaSettings;
  readonly #topic: string;
  readonly #plan: TopicPlan;
  readonly #producer: Producer;
  #cluster: Cluster | undefined;
  #openings = 0;

  constructor(connection: KafkaSettings, topic: string, plan: TopicPlan) {
    this.description = `the Kafka topic ${topic}`;
    this.#connection = connection;
    this.#topic = topic;
    this.#plan = plan;
    const { requestTimeoutMs } = connection;
    this.#producer = new Producer({ acks: -1, isIdempotent: true, compression: 'none', requestTimeoutMs });
  }

  open(): Promise<ReadonlyMap<string, string>> {
    return this.#use(async (cluster) => {
      await this.#assertFit(cluster);
      return readLatestValues(cluster, this.#topic);
    });
  }

  peek(): Promise<ReadonlyMap<string, string>> {
    return this.#use(async (cluster) => ((await cluster.has(this.#topic)) ? this.open() : new Map()));
  }

  write(key: string, value: string | null): Promise<void> {
    const [keyBytes, valueBytes] = [Buffer.from(key), value === null ? null : Buffer.from(value)];
    const size = keyBytes.length + (valueBytes?.length ?? 0);
    const record = { topic: this.#topic, key: keyBytes, value: valueBytes, headers: [], size };
    return this.#use((cluster) => this.#producer.write(cluster, [record]));
  }

  async close(): Promise<void> {
    this.#cluster?.close();
    this.#cluster = undefined;
  }

  async #assertFit(cluster: Cluster): Promise<void> {
    const { rights } = await cluster.topic(this.#topic);
    if (rights !== RIGHTS_UNKNOWN && !(rights & MAY_WRITE)) {
      throw this.#unusable('the user may not write to it', 'Give the user the rights Read and Write on the topic.');
    }
    const resource = {
      resourceType: ConfigResourceTypes.TOPIC,
      resourceName: this.#topic,
      configurationKeys: ['cleanup.policy'],
    };
    const { results } = await cluster.link().call(describeConfigsV4.api, [resource], false, false);
    // A user who may not see the policy gets none.
    const policy = results[0]?.configs[0]?.value;
    if (policy?.includes('delete')) {
      throw this.#unusable(`its cleanup.policy is ${policy}, so offsets would expire`, 'Set it to compact.');
    }
  }

  #unusable(reason: string, remedy?: string): Error {
    const cause = `The offsets in ${this.description} cannot be used: ${reason}`;
    return remedy ? new FatalError('OFFSETS_UNAVAILABLE', cause, remedy) : new PassingError(cause);
  }

  async #use<T>(action: (cluster: Cluster) => Promise<T>): Promise<T> {
    try {
      const cluster = this.#cluster ?? new Cluster(this.#connection, this.#openings++, () => this.#plan);
      if (cluster !== this.#cluster) {
        this.#cluster = cluster;
        await cluster.open();
      }
      return await action(cluster);
    } catch (error) {
      await this.close();
      if (error instanceof FatalError) throw error;
      const failure = readFailure(error);
      throw this.#unusable(messageOf(error), 'remedy' in failure ? failure.remedy : undefined);
    }
  }
}

export const plugin: OffsetStorePlugin = {
  sections: [storeSettings],
  configure(configuration) {
    const connection = configuration.read(kafkaConnectionSettings, ['debezium.source.']);
    const { topic, ...counts } = configuration.read(storeSettings);
    return () => new KafkaOffsetStore(connection, topic, { ...counts, configs: { 'cleanup.policy': 'compact' } });
  },
};
