import { FatalError } from '../../src/model/errors.ts';
import type { SinkRecord } from '../../src/model/record.ts';
import type { Logger } from '../../src/model/reporting.ts';
import type { RetryPolicy } from '../../src/model/retry-policy.ts';
import type { Value } from '../../src/model/value.ts';
import type { Attempt, Sink, SinkLimits, SinkPlugin } from '../sink.ts';
import { ChangeReader } from './changes.ts';
import type { Database, Dialect } from './database.ts';
import { classify, UnfitRecord } from './errors.ts';
import { MySqlDatabase } from './mysql/database.ts';
import { PostgresDatabase } from './postgres/database.ts';
import { Script } from './script.ts';
import { ownSettings, placeholderSettings, type Settings, sinkSettings } from './settings.ts';
import { Tables } from './tables.ts';
import { unavailableTest } from './unavailable.ts';

interface Session {
  readonly database: Database;
  readonly dialect: Dialect;
  /** Unset until something is known of them. */
  tables?: Tables | undefined;
}

class JdbcSink implements Sink {
  readonly limits: SinkLimits;
  readonly retry: RetryPolicy;
  readonly classify = classify;
  readonly takesChanges = true;
  readonly skipsHeartbeats = true;
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #reader: ChangeReader;
  readonly #isUnavailable: (value: Value) => boolean;
  readonly #warnedOf = new Set<string>();
  #database: Database | undefined;
  #session: Session | undefined;

  constructor(settings: Settings, log: Logger) {
    const { batchRecords, timeoutMs, retryMs, maxRetries } = settings;
    this.limits = { batchRecords, batchBytes: 4 * 1024 * 1024, batchesInFlight: 1, keepsOrder: true, timeoutMs };
    this.retry = { initialDelayMs: Math.min(retryMs, 300), maxDelayMs: retryMs, maxRetries };
    this.#settings = settings;
    this.#log = log;
    this.#reader = new ChangeReader(settings, log);
    this.#isUnavailable = unavailableTest(settings.placeholder);
  }

  async open(): Promise<void> {
    const { url, user, password, timeoutMs, postgisSchema } = this.#settings;
    // The section's check demands a user.
    const login = { user: (user ?? url.user) as string, password: password ?? url.password };
    const database =
      url.kind === 'postgres'
        ? new PostgresDatabase({ ...url, ...login }, timeoutMs, postgisSchema)
        : new MySqlDatabase({ ...url, ...login });
    this.#database = database;
    this.#session = { database, dialect: await database.open() };
  }

  async write(batch: readonly SinkRecord[], attempt: Attempt): Promise<undefined> {
    const session = this.#session;
    if (!session) throw new Error('the sink is not open');
    const mayBeOutdated = session.tables !== undefined;
    try {
      await this.#apply(session, batch, attempt);
    } catch (error) {
      // Before anything is given up on, it is tried against the tables as they are now.
      const isFinal = error instanceof FatalError || (error instanceof UnfitRecord && batch.length === 1);
      if (!mayBeOutdated || !isFinal) throw error;
      session.tables = undefined;
      await this.#apply(session, batch, attempt);
    }
  }

  async close(): Promise<void> {
    this.#database?.close();
  }

  async #apply(session: Session, batch: readonly SinkRecord[], attempt: Attempt): Promise<void> {
    const { database, dialect } = session;
    session.tables ??= new Tables(database, dialect, this.#settings, this.#log);
    const { tables } = session;
    const script = new Script(dialect, this.#settings.mode, this.#isUnavailable);
    for (const record of batch) {
      if (!record.change) throw new FatalError('INTERNAL', 'A record has lost its typed values.', 'Report this.');
      const change = this.#reader.read(record.change);
      if (!change) continue;
      const mapping = tables.known(change) ?? (await tables.prepare(change).finally(() => attempt.waiting()));
      if (mapping !== 'absent') script.add(change, mapping);
    }
    const statements = script.texts();
    if (statements.length === 0) return;
    for (const table of script.missed(await database.transact(statements))) {
      if (this.#warnedOf.has(table)) continue;
      this.#warnedOf.add(table);
      this.#log.warn(`An update found no row in ${table}, and changed nothing. This is said once for each table.`);
    }
  }
}

export const plugin: SinkPlugin = {
  sections: [sinkSettings, ownSettings],
  configure(configuration) {
    const settings = {
      ...configuration.read(sinkSettings),
      ...configuration.read(ownSettings),
      ...configuration.read(placeholderSettings),
    };
    return ({ log }) => new JdbcSink(settings, log);
  },
};
