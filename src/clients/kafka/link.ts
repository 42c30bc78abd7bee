import { isIP } from 'node:net';
import { type API, apiVersionsV3, Connection, type ConnectionOptions, ResponseError } from '@platformatic/kafka';
import { VERSION } from '../../model/version.ts';
import type { Address } from '../address.ts';
import { BrokerError, unwrap } from './errors.ts';

/** One connection to one broker. Unlike the client's `Producer`, it never retries and it closes at once. */
export class Link {
  readonly #connection: Connection;
  readonly #ready: Promise<readonly apiVersionsV3.ApiVersionsResponseApi[]>;
  #failure: unknown;

  constructor({ host, port }: Address, clientId: string, options: ConnectionOptions) {
    this.#connection = new Connection(clientId, { ...options, tlsServerName: isIP(host) === 0 });
    this.#connection.on('error', (error) => {
      this.#failure ??= error;
    });
    this.#connection.on('close', () => {
      this.#failure ??= new Error('Connection closed');
    });
    this.#ready = Promise.resolve(this.#connection.connect(host, port))
      .then(() => apiVersionsV3.api.async(this.#connection, 'tailrace', VERSION))
      .then(({ apiKeys }) => apiKeys);
  }

  get isOpen(): boolean {
    return this.#failure === undefined;
  }

  /** An answer is returned with its error codes, since one may hold successes and failures together. */
  async call<Words extends unknown[], Answer>(api: API<Words, Answer>, ...words: Words): Promise<Answer> {
    let isSent = false;
    try {
      const offered = (await this.#ready).find(({ apiKey }) => apiKey === api.key);
      if (!offered || api.version < offered.minVersion || api.version > offered.maxVersion) {
        throw new BrokerError('UNSUPPORTED_VERSION', `the broker lacks version ${api.version} of request ${api.key}`);
      }
      if (this.#connection.status === 'reauthenticating') await this.#connection.ready();
      isSent = true;
      return await api.async(this.#connection, ...words);
    } catch (error) {
      if (isSent && error instanceof ResponseError) return error.response as Answer;
      this.#failure ??= error;
      this.close();
      throw unwrap(this.#failure);
    }
  }

  close(): void {
    // By itself, the client's close waits until a stalled broker has read everything.
    this.#connection.close(() => {});
    this.#connection.socket?.destroy();
  }
}
