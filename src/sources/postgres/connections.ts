import type pg from 'pg';
import { connect, destroy, type Endpoint } from '../../clients/postgres/connect.ts';
import { literal } from '../../clients/postgres/sql.ts';
import { PassingError } from '../../model/errors.ts';
import type { Status } from '../../model/reporting.ts';
import { Session, type SessionFacts, type Watch } from './session.ts';
import type { ConnectionSettings } from './settings.ts';

/** Whatever the database or role sets, values must print one way, and a long snapshot must not time out. */
const PINNED = {
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  extra_float_digits: '3',
  bytea_output: 'hex',
  lc_monetary: 'C',
  standard_conforming_strings: 'on',
  quote_all_identifiers: 'off',
  // Makes a policy that would hide rows an error instead.
  row_security: 'off',
  synchronize_seqscans: 'off',
  statement_timeout: '0',
  lock_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  idle_session_timeout: '0',
  transaction_timeout: '0',
  jit: 'off',
};

const PIN = `
  SELECT set_config(name, value, false)
  FROM (VALUES ${Object.entries(PINNED).map(([name, value]) => `(${literal(name)}, ${literal(value)})`)},
    -- Postgres cannot convert from SQL_ASCII, and would stop for good at a stray byte. We check the bytes ourselves.
    ('client_encoding', CASE current_setting('server_encoding') WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END)
  ) AS pinned (name, value)
  WHERE current_setting(name, true) IS NOT NULL`;

const FACTS = `
  SELECT pg_backend_pid() AS pid, current_setting('server_version_num')::int AS version,
    current_setting('wal_level') AS "walLevel", scale(1::money::numeric) AS "moneyDigits",
    (extract(epoch FROM current_setting('wal_sender_timeout')::interval) * 1000)::int AS "senderTimeoutMs"`;

/** Opens the sessions of one run of the source, and can end them all at once. */
export class Connections {
  readonly #settings: ConnectionSettings;
  readonly #endpoint: Endpoint;
  readonly #watch: Watch;
  readonly #clients = new Set<pg.Client>();
  readonly #shared = new Map<string, Promise<Session>>();
  #spared: Session | undefined;
  #sessions = new WeakMap<pg.Client, Session>();
  #closed = false;

  constructor(settings: ConnectionSettings, status: Status) {
    const trustsAnyone = settings.sslFactory === 'NonValidatingFactory' && settings.sslMode.startsWith('verify');
    this.#settings = settings;
    this.#endpoint = { ...settings, sslMode: trustsAnyone ? 'require' : settings.sslMode };
    const { silenceMs, queryTimeoutMs } = settings;
    this.#watch = { status, silenceMs, queryTimeoutMs, isAtWork: (pid) => this.#isAtWork(pid) };
  }

  get user(): string {
    return this.#settings.user;
  }

  async open(kind: 'replication' | 'sql'): Promise<Session> {
    const client = await this.#connect(kind === 'replication');
    const session = new Session(client, this.#watch);
    this.#sessions.set(client, session);
    for (const statement of (kind === 'sql' && this.#settings.initialStatements) || []) {
      await session.query('running database.initial.statements', statement);
    }
    session.facts = await session.one<SessionFacts>('reading its settings', FACTS);
    await session.query('setting up a session', PIN);
    return session;
  }

  /** A session that is opened when first needed, and again if it was lost while idle. */
  async shared(purpose: 'catalog' | 'heartbeat' | 'maintenance' | 'chunks'): Promise<Session> {
    const known = this.#shared.get(purpose);
    const session = await known?.catch(() => undefined);
    if (session?.isOpen) return session;
    const opening = (this.#shared.get(purpose) !== known && this.#shared.get(purpose)) || this.open('sql');
    this.#shared.set(purpose, opening);
    return opening;
  }

  /** The stream's session outlives an interruption, to tell the server the last position. */
  spare(session: Session): void {
    this.#spared = session;
  }

  /** Cuts short whatever the run is waiting for. */
  interrupt(): void {
    this.#closed = true;
    for (const client of this.#clients) {
      if (!this.#spared || this.#sessions.get(client) !== this.#spared) destroy(client);
    }
  }

  close(): void {
    this.#spared = undefined;
    this.interrupt();
  }

  #connect(replication: boolean): Promise<pg.Client> {
    return connect(this.#endpoint, {
      replication,
      onClient: (client) => {
        if (this.#closed) throw new PassingError('The connection to Postgres was closed.');
        this.#clients.add(client);
        client.once('end', () => this.#clients.delete(client));
      },
    });
  }

  async #isAtWork(pid: number): Promise<boolean> {
    const client = await this.#connect(false);
    const deadline = setTimeout(() => destroy(client), 10_000);
    try {
      const { rowCount } = await client.query(
        `SELECT FROM pg_catalog.pg_stat_activity
         WHERE pid = $1 AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'`,
        [pid],
      );
      return rowCount === 1;
    } finally {
      clearTimeout(deadline);
      destroy(client);
    }
  }
}
