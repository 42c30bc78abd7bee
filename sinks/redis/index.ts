import type { Redis } from 'ioredis';
import { readFailure } from '../../src/clients/redis/errors.ts';
import {
  type RedisSettings,
  redisConnectionSettings,
  replyTimeoutMs,
  sentinelSettings,
} from '../../src/clients/redis/settings.ts';
import { Topology } from '../../src/clients/redis/topology.ts';
import { FatalError, messageOf } from '../../src/model/errors.ts';
import { groupBy } from '../../src/model/group-by.ts';
import type { SinkRecord } from '../../src/model/record.ts';
import type { RetryPolicy } from '../../src/model/retry-policy.ts';
import type { Attempt, Refusal, Sink, SinkLimits, SinkPlugin, Transactions, Verdict } from '../sink.ts';
import { Channel } from './channel.ts';
import { EntryEncoder } from './commands.ts';
import { Node, type NodeContext } from './node.ts';
import { sinkSettings, trimSettings } from './settings.ts';

const CODES = {
  tls: 'TLS_FAILED',
  credentials: 'SINK_AUTHENTICATION',
  destination: 'SINK_DESTINATION',
  other: 'SINK_FAILED',
} as const;

class RedisSink implements Sink {
  readonly limits: SinkLimits;
  readonly retry: RetryPolicy;
  readonly skipsHeartbeats: boolean;
  readonly transactions: Transactions | undefined;
  readonly #connection: RedisSettings;
  readonly #context: NodeContext;
  readonly #nodes = new WeakMap<Redis, Node>();
  #topology: Topology | undefined;
  /** A sharded Redis takes a transaction only on keys of one slot. */
  #isSharded: boolean;

  constructor(connection: RedisSettings, context: NodeContext) {
    const { settings } = context;
    const waitingMs = settings.waitDelayMs + (settings.wait ? settings.waitTimeoutMs : 0);
    this.limits = {
      batchRecords: settings.batchRecords,
      batchBytes: 2 * 1024 * 1024,
      // A second transaction on the wire could be accepted after the first was refused.
      batchesInFlight: 1,
      keepsOrder: true,
      timeoutMs: Math.min(replyTimeoutMs(connection) + waitingMs, 2 ** 31 - 1),
    };
    this.retry = settings;
    this.skipsHeartbeats = settings.skipHeartbeats;
    this.#connection = connection;
    this.#context = context;
    this.#isSharded = connection.cluster;
    const keyOf = (name: string) => `tailrace:offset:${name}`;
    const transactions: Transactions = {
      read: async (name) => (await this.#nodeFor('')).get(keyOf(name)),
      commit: async (batch, state, attempt) =>
        (await this.#nodeFor('')).commit(batch, { ...state, name: keyOf(state.name) }, attempt),
    };
    this.transactions = connection.cluster ? undefined : transactions;
  }

  open(): Promise<void> {
    this.#topology = new Topology(this.#connection, 'debezium:redis:sink');
    return this.#topology.open();
  }

  async write(batch: readonly SinkRecord[], attempt: Attempt): Promise<Refusal[] | undefined> {
    this.#context.encoder.startBatch();
    const groupsByNode = new Map<Node, (readonly SinkRecord[])[]>();
    for (const group of this.#isSharded ? groupBy(batch, ({ topic }) => topic).values() : [batch]) {
      const node = await this.#nodeFor(group[0]?.topic ?? '');
      groupsByNode.set(node, [...(groupsByNode.get(node) ?? []), group]);
    }
    const writes = [...groupsByNode].map(([node, groups]) =>
      node.write(groups, attempt).catch((error: unknown) => {
        if (groupsByNode.size === 1 || isTooLarge(error)) throw error;
        return new Map(groups.flat().map((record) => [record, error]));
      }),
    );
    const refused = new Map<SinkRecord, unknown>((await Promise.all(writes)).flatMap((errors) => [...errors]));
    if (refused.size === 0) return undefined;
    this.#isSharded ||= [...refused.values()].some((error) => messageOf(error).includes('CROSSSLOT'));
    return batch.flatMap((record, index) => (refused.has(record) ? [{ index, error: refused.get(record) }] : []));
  }

  async check(topics: readonly string[]): Promise<void> {
    await this.open();
    for (const topic of topics) await (await this.#nodeFor(topic)).probe(topic);
  }

  async close(): Promise<void> {
    this.#topology?.close();
  }

  classify(error: unknown): Verdict {
    if (error instanceof FatalError) return { kind: 'fatal', error };
    if (isTooLarge(error)) {
      return { kind: 'record', reconnect: true, remedy: "Raise Redis's proto-max-bulk-len, or exclude the column." };
    }
    if (messageOf(error).startsWith('MOVED') && !this.#connection.cluster) {
      const remedy = 'Set debezium.sink.redis.cluster.enabled=true.';
      return { kind: 'fatal', error: new FatalError('SINK_FAILED', 'The Redis server is part of a cluster.', remedy) };
    }
    const failure = readFailure(error);
    if (!('remedy' in failure)) return { kind: 'passing', reconnect: failure.kind === 'connection' };
    const cause = `Redis cannot be written to: ${messageOf(error)}`;
    return { kind: 'fatal', error: new FatalError(CODES[failure.kind], cause, failure.remedy) };
  }

  async #nodeFor(stream: string): Promise<Node> {
    if (!this.#topology) throw new Error('the sink is not open');
    const client = await this.#topology.clientFor(stream);
    const node = this.#nodes.get(client) ?? new Node(new Channel(client), this.#context);
    this.#nodes.set(client, node);
    return node;
  }
}

function isTooLarge(error: unknown): boolean {
  return messageOf(error).includes('invalid bulk length');
}

export const plugin: SinkPlugin = {
  sections: [redisConnectionSettings, sentinelSettings, sinkSettings, trimSettings],
  configure(configuration) {
    const connection = configuration.read(redisConnectionSettings);
    const sentinel = configuration.read(sentinelSettings);
    const settings = configuration.read(sinkSettings);
    const trim = configuration.read(trimSettings);
    return ({ log }) =>
      new RedisSink({ ...connection, sentinel }, { settings, encoder: new EntryEncoder(settings, trim), log });
  },
};
