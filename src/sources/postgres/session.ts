import type pg from 'pg';
import { destroy } from '../../clients/postgres/connect.ts';
import { explain } from '../../clients/postgres/errors.ts';
import { PassingError } from '../../model/errors.ts';
import type { Status } from '../../model/reporting.ts';
import { Wire } from './protocol/wire.ts';

const STUCK_AFTER_MS = 15_000;

export interface SessionFacts {
  readonly pid: number;
  /** As in `server_version_num`. */
  readonly version: number;
  readonly walLevel: string;
  readonly senderTimeoutMs: number;
  /** The decimals that the database's own locale gives `money`. */
  readonly moneyDigits: number;
}

export interface Watch {
  readonly status: Status;
  readonly silenceMs: number;
  readonly queryTimeoutMs: number;
  /** Asks over another connection whether that server process is working, rather than waiting for us. */
  isAtWork(pid: number): Promise<boolean>;
}

interface Wait {
  readonly doing: string;
  readonly limitMs: number;
  readonly since: number;
  checkedAt: number;
}

/** One connection. No wait on it is endless or unseen: a long one shows in health, and a dead one is cut. */
export class Session {
  facts: SessionFacts = { pid: 0, version: 0, walLevel: '', senderTimeoutMs: 0, moneyDigits: 2 };
  /** It is in a transaction that will be rolled back, so nothing may commit. */
  isRehearsing = false;
  readonly #client: pg.Client;
  readonly #watch: Watch;
  readonly #timer: NodeJS.Timeout;
  #wait: Wait | undefined;
  #isStuck = false;
  #cutBecause: Error | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(client: pg.Client, watch: Watch) {
    this.#client = client;
    this.#watch = watch;
    this.#timer = setInterval(() => this.#check(), Math.min(1000, watch.silenceMs / 2));
    client.connection.stream.once('close', () => clearInterval(this.#timer));
  }

  get silenceMs(): number {
    return this.#watch.silenceMs;
  }

  get isOpen(): boolean {
    return this.#client.connection.stream.writable;
  }

  /** `doing` completes "Postgres failed while …". The rows are those of the last statement. */
  query<Row extends object>(doing: string, sql: string, limitMs = this.#watch.queryTimeoutMs): Promise<Row[]> {
    const rows = this.#turn.then(async () => {
      const results = await this.awaitServer(doing, this.#client.query<Row>(sql), limitMs);
      return [results].flat().at(-1)?.rows ?? [];
    });
    // Without the rows, which may be a list of every table.
    this.#turn = Promise.allSettled([rows]).then(() => {});
    return rows;
  }

  async one<Row extends object>(doing: string, sql: string, limitMs?: number): Promise<Row> {
    const [row] = await this.query<Row>(doing, sql, limitMs);
    if (!row) throw new PassingError(`Postgres gave no answer while ${doing}.`);
    return row;
  }

  wire(): Wire {
    return new Wire(this.#client.connection.stream);
  }

  /** Only time spent in here counts as silence, so a pause of our own is never blamed on the server. */
  async awaitServer<T>(doing: string, answer: Promise<T>, limitMs = 0): Promise<T> {
    const now = performance.now();
    this.#wait = { doing, limitMs, since: now, checkedAt: now };
    try {
      return await answer;
    } catch (error) {
      throw this.#cutBecause ?? explain(error, doing);
    } finally {
      // If the failure ends the run, the engine reports that next.
      if (this.#isStuck) this.#watch.status.working();
      this.#wait = undefined;
      this.#isStuck = false;
    }
  }

  close(): void {
    clearInterval(this.#timer);
    destroy(this.#client);
  }

  #check(): void {
    const wait = this.#wait;
    if (!wait) return;
    const now = performance.now();
    const reason = `Postgres has been silent for ${Math.round((now - wait.since) / 1000)} s while ${wait.doing}.`;
    const cut = () => {
      if (this.#wait !== wait) return;
      this.#cutBecause = new PassingError(reason);
      this.close();
    };
    if (now - wait.since > STUCK_AFTER_MS) {
      this.#isStuck = true;
      this.#watch.status.stuck(reason);
    }
    if (wait.limitMs > 0 && now - wait.since > wait.limitMs) cut();
    else if (now - wait.checkedAt > this.#watch.silenceMs) {
      wait.checkedAt = Number.POSITIVE_INFINITY;
      this.#watch.isAtWork(this.facts.pid).then((isAtWork) => {
        wait.checkedAt = performance.now();
        if (!isAtWork) cut();
      }, cut);
    }
  }
}
