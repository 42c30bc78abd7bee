import { FatalError } from '../../src/model/errors.ts';
import type { SinkRecord } from '../../src/model/record.ts';
import type { Logger } from '../../src/model/reporting.ts';
import type { RetryPolicy } from '../../src/model/retry-policy.ts';
import type { Value } from '../../src/model/value.ts';
import type { Attempt, Sink, SinkContext, SinkLimits, SinkPlugin, Transactions } from '../sink.ts';
import { ChangeReader } from './changes.ts';
import type { Database, Dialect } from './database.ts';
import { classify, UnfitRecord } from './errors.ts';
import { MySqlDatabase } from './mysql/database.ts';
import { PostgresDatabase } from './postgres/database.ts';
import { Script } from './script.ts';
import { ownSettings, placeholderSettings, type Settings, sinkSettings } from './settings.ts';
import { StateTable } from './state-table.ts';
import { Tables } from './tables.ts';
import { unavailableTest } from './unavailable.ts';

interface Session {
  readonly database: Database;
  readonly dialect: Dialect;
  readonly states: StateTable;
  /** Unset until something is known of them. */
  tables?: Tables | undefined;
}

class JdbcSink implements Sink {
  readonly limits: SinkLimits;
  readonly retry: RetryPolicy;
  readonly classify = classify;
  readonly takesChanges = true;
  readonly skipsHeartbeats = true;
  readonly transactions: Transactions | undefined;
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #reader: ChangeReader;
  readonly #isUnavailable: (value: Value) => boolean;
  readonly #warnedOf = new Set<string>();
  #database: Database | undefined;
  #session: Session | undefined;

  constructor(settings: Settings, { log, isExactlyOnce }: SinkContext) {
    const { batchRecords, timeoutMs, retryMs, maxRetries } = settings;
    this.limits = { batchRecords, batchBytes: 4 * 1024 * 1024, batchesInFlight: 1, keepsOrder: true, timeoutMs };
    this.retry = { initialDelayMs: Math.min(retryMs, 300), maxDelayMs: retryMs, maxRetries };
    this.#settings = settings;
    this.#log = log;
    this.#reader = new ChangeReader(settings, log);
    this.#isUnavailable = unavailableTest(settings.placeholder);
    if (!isExactlyOnce) return;
    this.transactions = {
      table: settings.offsetsTable,
      read: async (name) => this.#openSession().states.read(name),
      commit: async (batch, state, attempt) =>
        this.#write(batch, attempt, await this.#openSession().states.guardFor(state)),
    };
  }

  async open(): Promise<void> {
    const { url, user, password, timeoutMs, postgisSchema, offsetsTable } = this.#settings;
    // The section's check demands a user.
    const login = { user: (user ?? url.user) as string, password: password ?? url.password };
    const database =
      url.kind === 'postgres'
        ? new PostgresDatabase({ ...url, ...login }, timeoutMs, postgisSchema)
        : new MySqlDatabase({ ...url, ...login }, timeoutMs);
    this.#database = database;
    const dialect = await database.open();
    this.#session = { database, dialect, states: new StateTable(database, dialect, offsetsTable) };
  }

  async write(batch: readonly SinkRecord[], attempt: Attempt): Promise<undefined> {
    await this.#write(batch, attempt);
  }

  async check(topics: readonly string[]): Promise<void> {
    await this.open();
    const { database, dialect } = this.#openSession();
    const tables = new Tables(database, dialect, this.#settings, this.#log);
    for (const topic of topics) {
      const name = this.#reader.tableOfTopic(topic);
      if (name) await tables.check(name);
    }
  }

  async close(): Promise<void> {
    this.#database?.close();
  }

  #openSession(): Session {
    if (!this.#session) throw new Error('the sink is not open');
    return this.#session;
  }

  /** False if the guard found no row, so that nothing was written. */
  async #write(batch: readonly SinkRecord[], attempt: Attempt, guard?: string): Promise<boolean> {
    const session = this.#openSession();
    const mayBeOutdated = session.tables !== undefined;
    try {
      return await this.#apply(session, batch, attempt, guard);
    } catch (error) {
      // Before anything is given up on, it is tried against the tables as they are now.
      const isFinal = error instanceof FatalError || (error instanceof UnfitRecord && (batch.length === 1 || guard));
      if (!mayBeOutdated || !isFinal) throw error;
      session.tables = undefined;
      return this.#apply(session, batch, attempt, guard);
    }
  }

  async #apply(session: Session, batch: readonly SinkRecord[], attempt: Attempt, guard?: string): Promise<boolean> {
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
    if (statements.length === 0 && !guard) return true;
    const counts = await database.transact(statements, guard);
    if (!counts) return false;
    for (const table of script.missed(counts)) {
      if (this.#warnedOf.has(table)) continue;
      this.#warnedOf.add(table);
      this.#log.warn(`An update found no row in ${table}, and changed nothing. This is said once for each table.`);
    }
    return true;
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
    return (context) => new JdbcSink(settings, context);
  },
};
