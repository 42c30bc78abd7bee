import { setTimeout as sleep } from 'node:timers/promises';
import { type ConnectionOptions, createTopicsV7, metadataV9 } from '@platformatic/kafka';
import { type Address, showAddress } from '../address.ts';
import { BrokerError } from './errors.ts';
import { Link } from './link.ts';
import { securityOf } from './security.ts';
import type { KafkaSettings } from './settings.ts';
import type { TopicPlan } from './topic-plan.ts';

const UNKNOWN_TOPIC = 3;
const NO_LEADER_YET = 5;
const ALREADY_EXISTS = 36;
const TOPIC_POLL_MS = 50;

interface Topic {
  /** By partition. */
  readonly leaders: readonly (Address | undefined)[];
  /** One bit for each operation that we may do. */
  readonly rights: number;
  readonly learnedAt: number;
}

/** Knows which broker leads each partition, and keeps one connection to each. Replaced after a lost connection. */
export class Cluster {
  readonly #settings: KafkaSettings;
  readonly #bootstrap: Address;
  readonly #planOf: (topic: string) => TopicPlan | undefined;
  readonly #links = new Map<string, Link>();
  readonly #topics = new Map<string, Topic>();
  #options: ConnectionOptions;
  #isClosed = false;

  /** Each `turn` starts from the next bootstrap server, which also gets past one that hangs. */
  constructor(settings: KafkaSettings, turn: number, planOf: (topic: string) => TopicPlan | undefined) {
    this.#settings = settings;
    this.#bootstrap = settings.servers[turn % settings.servers.length] as Address;
    this.#planOf = planOf;
    this.#options = { connectTimeout: settings.connectTimeoutMs, requestTimeout: settings.requestTimeoutMs };
  }

  async open(): Promise<void> {
    this.#options = { ...this.#options, ...(await securityOf(this.#settings)) };
    await this.link().call(metadataV9.api, [], false, false);
  }

  link(address = this.#bootstrap): Link {
    if (this.#isClosed) throw new Error('the connection was closed');
    const known = this.#links.get(showAddress(address));
    if (known?.isOpen) return known;
    known?.close();
    const link = new Link(address, this.#settings.clientId, this.#options);
    this.#links.set(showAddress(address), link);
    return link;
  }

  async leaderOf(name: string, partition: number): Promise<Address> {
    const { leaders } = await this.topic(name);
    const leader = leaders[partition];
    if (leader) return leader;
    this.forget(name);
    if (partition < leaders.length) throw BrokerError.of(NO_LEADER_YET, name);
    throw new BrokerError('PARTITION_GONE', `partition ${partition} no longer exists`, name);
  }

  /** Creates the topic if there is a plan for it, or else lets the broker do so. */
  async topic(name: string, onWaiting?: () => void): Promise<Topic> {
    const start = performance.now();
    const known = this.#topics.get(name);
    if (known && start - known.learnedAt < this.#settings.metadataAgeMs) return known;
    const plan = this.#planOf(name);
    let topic = await this.#describe(name, !plan);
    if (!topic && plan) await this.#create(name, plan);
    // A broker gives the same answer for a topic that it is creating as for one that it never will.
    while (!topic) {
      onWaiting?.();
      await sleep(TOPIC_POLL_MS);
      topic = await this.#describe(name, !plan);
      if (topic || performance.now() - start < this.#settings.topicWaitMs) continue;
      if (plan) throw BrokerError.of(UNKNOWN_TOPIC, name);
      throw new BrokerError('TOPIC_MISSING', 'the topic does not exist, and the broker did not create it', name);
    }
    this.#topics.set(name, topic);
    return topic;
  }

  /** Unlike `topic`, it never creates one. */
  async has(name: string): Promise<boolean> {
    return (await this.#describe(name, false)) !== undefined;
  }

  forget(name: string): void {
    this.#topics.delete(name);
  }

  close(): void {
    this.#isClosed = true;
    for (const link of this.#links.values()) link.close();
  }

  async #describe(name: string, mayCreate: boolean): Promise<Topic | undefined> {
    const { brokers, topics } = await this.link().call(metadataV9.api, [name], mayCreate, true);
    const [topic] = topics;
    if (!topic || topic.errorCode === UNKNOWN_TOPIC) return undefined;
    if (topic.errorCode !== 0) throw BrokerError.of(topic.errorCode, name);
    const leaders = topic.partitions
      .sort((a, b) => a.partitionIndex - b.partitionIndex)
      .map(({ leaderId }) => brokers.find(({ nodeId }) => nodeId === leaderId));
    return { leaders, rights: topic.topicAuthorizedOperations, learnedAt: performance.now() };
  }

  async #create(name: string, { partitions, replicationFactor, configs }: TopicPlan): Promise<void> {
    const { brokers, controllerId } = await this.link().call(metadataV9.api, [], false, false);
    const controller = this.link(brokers.find(({ nodeId }) => nodeId === controllerId));
    const wanted = {
      name,
      numPartitions: partitions,
      replicationFactor,
      assignments: [],
      configs: Object.entries(configs).map(([key, value]) => ({ name: key, value })),
    };
    const { topics } = await controller.call(createTopicsV7.api, [wanted], this.#settings.requestTimeoutMs, false);
    for (const { errorCode, errorMessage } of topics) {
      if (errorCode !== 0 && errorCode !== ALREADY_EXISTS) throw BrokerError.of(errorCode, name, errorMessage);
    }
  }
}
