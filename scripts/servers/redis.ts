import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis as Client, type RedisOptions as ClientOptions } from 'ioredis';
import { Child, freePort, LOOPBACK } from './process.ts';
import { findRedis } from './redis-binary.ts';

interface RedisOptions {
  /** Lines for its configuration file, given its port. */
  readonly config?: (port: number) => readonly string[];
  readonly isSentinel?: boolean;
  /** What our own client needs to get in. */
  readonly client?: ClientOptions;
}

/** A throwaway server on loopback, with a client of its own that survives restarts. */
export class Redis {
  readonly port: number;
  readonly client: Client;
  readonly #folder = mkdtempSync(join(tmpdir(), 'tailrace-redis-'));
  readonly #words: readonly string[];
  #child: Child | undefined;

  private constructor(port: number, { config, isSentinel, client }: RedisOptions) {
    this.port = port;
    const file = join(this.#folder, 'redis.conf');
    const lines = [`port ${port}`, `bind ${LOOPBACK}`, ...(isSentinel ? [] : ['save ""']), ...(config?.(port) ?? [])];
    writeFileSync(file, `${lines.join('\n')}\n`);
    this.#words = isSentinel ? [file, '--sentinel'] : [file];
    const patient = { lazyConnect: true, retryStrategy: () => 20, maxRetriesPerRequest: null };
    this.client = new Client({ host: LOOPBACK, port, protocol: 2, ...patient, ...client });
    this.client.on('error', () => {});
  }

  static async start(options: RedisOptions = {}): Promise<Redis> {
    const server = new Redis(await freePort(), options);
    await server.start();
    return server;
  }

  get address(): string {
    return `${LOOPBACK}:${this.port}`;
  }

  async start(): Promise<void> {
    const binary = findRedis();
    if (!binary) throw new Error('There is no redis-server.');
    const child = new Child(binary.command, this.#words, { cwd: this.#folder, env: binary.env, detached: true });
    this.#child = child;
    await child.until('Redis is ready', () => /Ready to accept|Sentinel ID/.test(child.output));
  }

  signal(signal: NodeJS.Signals): void {
    this.#child?.process.kill(signal);
  }

  async stop(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    await this.#child?.stop(signal);
  }

  async remove(): Promise<void> {
    this.client.disconnect();
    await this.stop();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
