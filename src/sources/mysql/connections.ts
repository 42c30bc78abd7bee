import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../clients/mysql/connect.ts';
import { type Patience, Session } from '../../clients/mysql/session.ts';
import { PassingError } from '../../model/errors.ts';
import type { ConnectionSettings } from './settings.ts';

const A_YEAR = 31_536_000;
const CHECK_MS = 10_000;

/** Whatever the server or the user's statements set, values must print one way, and nothing may time out. */
const PIN = `SET NAMES utf8mb4, SESSION time_zone = '+00:00', sql_mode = '', sql_quote_show_create = 1, autocommit = 1,
  sql_select_limit = 18446744073709551615, sql_big_selects = 1, net_write_timeout = ${A_YEAR}, wait_timeout = 2147483
  /*M!100102 , max_statement_time = 0 */ /*!50708 , max_execution_time = 0 */`;

/** Opens the sessions of one run of the source, and can end them all at once. */
export class Connections {
  readonly settings: ConnectionSettings;
  readonly #sockets = new Set<Duplex>();
  readonly #sessions = new Set<Session>();
  readonly #shared = new Map<string, Promise<Session>>();
  #closed = false;

  constructor(settings: ConnectionSettings) {
    this.settings = settings;
  }

  async open(kind: 'binlog' | 'sql'): Promise<Session> {
    const session = await this.#connect((threadId, signal) =>
      this.#endure(kind === 'sql' ? threadId : undefined, signal),
    );
    for (const statement of (kind === 'sql' && this.settings.initialStatements) || []) {
      await session.query('running database.initial.statements', statement);
    }
    await session.query('setting up a session', PIN);
    return session;
  }

  /** A session that is opened when first needed, and again if it was lost while idle. */
  shared(purpose: 'catalog' | 'heartbeat' | 'chunks'): Promise<Session> {
    const reopen = () => this.open('sql');
    const known = this.#shared.get(purpose);
    const session = known?.then((open) => (open.isOpen ? open : reopen()), reopen) ?? reopen();
    this.#shared.set(purpose, session);
    return session;
  }

  async ask(doing: string, sql: string) {
    return (await this.shared('catalog')).query(doing, sql, this.settings.queryTimeoutMs);
  }

  /** Cuts short whatever the run is waiting for. */
  close(): void {
    this.#closed = true;
    for (const session of this.#sessions) session.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  async #connect(patience?: Patience): Promise<Session> {
    let session: Session | undefined;
    const connected = await connect(this.settings, (socket) => {
      this.#sockets.add(socket);
      socket.once('close', () => {
        this.#sockets.delete(socket);
        if (session) this.#sessions.delete(session);
      });
      if (this.#closed) socket.destroy();
    });
    session = new Session(connected, patience);
    this.#sessions.add(session);
    return session;
  }

  /** The binlog's connection gets heartbeats, so its silence needs no second opinion. */
  async #endure(threadId: number | undefined, signal: AbortSignal): Promise<never> {
    const { silenceMs } = this.settings;
    do await sleep(silenceMs, undefined, { signal });
    while (threadId !== undefined && (await this.#isAtWork(threadId)));
    throw new PassingError(`The database has been silent for ${silenceMs} ms.`);
  }

  async #isAtWork(threadId: number): Promise<boolean> {
    const session = await this.#connect();
    const sql = `SELECT 1 FROM information_schema.processlist
      WHERE id = ${threadId} AND command = 'Query' AND state NOT IN ('Writing to net', 'Sending to client')`;
    const rows = await session.query('looking at a silent session', sql, CHECK_MS).finally(() => session.close());
    return rows.length > 0;
  }
}
