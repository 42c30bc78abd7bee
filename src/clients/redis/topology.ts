import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import keySlot from 'cluster-key-slot';
import { Redis, type RedisOptions } from 'ioredis';
import { FatalError, messageOf } from '../../model/errors.ts';
import { type Address, showAddress } from '../address.ts';
import { readCertificates, readIdentity } from '../tls.ts';
import { readFailure } from './errors.ts';
import type { RedisSettings } from './settings.ts';

interface SlotRange {
  readonly first: number;
  readonly last: number;
  readonly node: Address;
}

/**
 * Finds the server that owns a key: the only one, the sentinels' primary, or a cluster's node.
 * It never reconnects. After a failure its owner makes a new one, which learns the layout afresh.
 */
export class Topology {
  readonly #settings: RedisSettings;
  readonly #clientName: string;
  readonly #clients = new Set<Redis>();
  readonly #byAddress = new Map<string, Promise<Redis>>();
  #tls: ConnectionOptions | undefined;
  #single: Redis | undefined;
  #slots: SlotRange[] = [];
  #closed = false;

  constructor(settings: RedisSettings, clientName: string) {
    this.#settings = settings;
    this.#clientName = clientName;
  }

  async open(): Promise<void> {
    const { address, cluster, sentinel } = this.#settings;
    this.#tls = await tlsOptions(this.#settings);
    if (sentinel.master) this.#single = await this.#connect(this.#sentinelOptions());
    else if (cluster) this.#slots = await firstThatAnswers(address.nodes, (node) => this.#readSlots(node));
    else this.#single = await firstThatAnswers(address.nodes.slice(0, 1), (node) => this.#connect(node));
  }

  async clientFor(key: string): Promise<Redis> {
    if (this.#single) return this.#single;
    const slot = keySlot(key);
    const range = this.#slots.find(({ first, last }) => first <= slot && slot <= last);
    if (!range) throw new Error(`no node of the cluster serves slot ${slot}`);
    const client = this.#byAddress.get(showAddress(range.node)) ?? this.#connect(range.node);
    this.#byAddress.set(showAddress(range.node), client);
    return client;
  }

  close(): void {
    this.#closed = true;
    for (const client of this.#clients) drop(client);
  }

  async #readSlots(seed: Address): Promise<SlotRange[]> {
    const client = await this.#connect(seed);
    const ranges = await client.cluster('SLOTS').finally(() => drop(client));
    return ranges.flatMap(([first, last, primary]) =>
      primary ? [{ first, last, node: { host: primary[0] || seed.host, port: primary[1] } }] : [],
    );
  }

  #sentinelOptions(): RedisOptions {
    const { address, sentinel, connectTimeoutMs } = this.#settings;
    return {
      name: sentinel.master,
      sentinels: [...address.nodes],
      sentinelUsername: sentinel.user,
      sentinelPassword: sentinel.password,
      sentinelTLS: this.#tls,
      enableTLSForSentinelMode: Boolean(this.#tls),
      sentinelCommandTimeout: connectTimeoutMs || undefined,
      sentinelRetryStrategy: () => null,
      // Leaves a deposed primary at once, since what is written to it afterwards is thrown away.
      failoverDetector: true,
    };
  }

  async #connect(where: RedisOptions): Promise<Redis> {
    if (this.#closed) throw new Error('the connection was closed');
    const { address, user, password, database, connectTimeoutMs } = this.#settings;
    const servername = where.host && !isIP(where.host) ? where.host : undefined;
    const client = new Redis({
      ...where,
      username: user ?? address.user,
      password: password ?? address.password,
      db: database ?? address.database ?? 0,
      tls: this.#tls && { ...this.#tls, servername },
      connectionName: this.#clientName,
      connectTimeout: connectTimeoutMs,
      protocol: 2,
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      disableClientInfo: true,
      disconnectTimeout: 0,
    });
    this.#clients.add(client);
    // ioredis reports the cause as an event, and goes on after a failed SELECT.
    let failure: unknown;
    client.on('error', (error) => {
      failure ??= error;
    });
    try {
      await client.connect();
      // Finds a missing password now rather than at the first change. A user need not be allowed to ping.
      await client.ping().catch((error) => (messageOf(error).startsWith('NOPERM') ? '' : Promise.reject(error)));
    } catch (error) {
      failure ??= error;
    }
    if (failure === undefined) return client;
    drop(client);
    throw failure;
  }
}

function drop(client: Redis): void {
  client.disconnect();
  client.stream?.destroy();
}

async function firstThatAnswers<T>(nodes: readonly Address[], ask: (node: Address) => Promise<T>): Promise<T> {
  const failures: string[] = [];
  for (const node of nodes) {
    try {
      return await ask(node);
    } catch (error) {
      if (error instanceof FatalError || readFailure(error).kind !== 'connection') throw error;
      failures.push(`${showAddress(node)} (${messageOf(error)})`);
    }
  }
  throw new Error(`cannot connect to Redis at ${failures.join(', ')}`);
}

async function tlsOptions(settings: RedisSettings): Promise<ConnectionOptions | undefined> {
  const { address, truststore, keystore } = settings;
  if (!settings.tls && !address.tls) return undefined;
  return {
    ...(truststore && { ca: await readCertificates(truststore, settings.truststorePassword) }),
    ...(keystore && (await readIdentity(keystore, settings.keystorePassword))),
    ...(!(settings.verifyHostname ?? address.tls) && { checkServerIdentity: () => undefined }),
  };
}
