import { literal } from '../../clients/postgres/sql.ts';
import { messageOf, PassingError } from '../../model/errors.ts';
import { tableName } from '../../model/table.ts';
import { listTables } from './catalog.ts';
import { checkCoverage } from './coverage.ts';
import type { Relation } from './protocol/pgoutput.ts';
import { type Publications, Publisher } from './publication.ts';
import { identitySql } from './replica-identity.ts';
import type { Run } from './run.ts';
import { Tables } from './tables.ts';

const LOOK_AROUND_MS = 2000;
const REVIEW_MS = 5000;

/** Timed work beside the stream. A chore that fails is logged and tried again, and never overlaps itself. */
export class Chores {
  readonly #run: Run;
  readonly #publications: Publications;
  readonly #timers: NodeJS.Timeout[] = [];
  #followTables: (() => void) | undefined;
  #catalogState = '';
  #stopped = false;

  constructor(run: Run, publications: Publications) {
    this.#run = run;
    this.#publications = publications;
  }

  /** `onPromotion` is given while reading from a standby. */
  async start(onPromotion: ((error: Error) => void) | undefined): Promise<void> {
    const { capture, settings } = this.#run;
    const { heartbeatMs, heartbeatQuery } = capture.settings.events;
    if (heartbeatMs > 0) this.#every(heartbeatMs, 'Sending a heartbeat', () => this.#beat());
    if (heartbeatMs > 0 && heartbeatQuery) {
      this.#every(heartbeatMs, 'heartbeat.action.query', async () => {
        await (await this.#run.connections.shared('heartbeat')).query('running heartbeat.action.query', heartbeatQuery);
      });
    }
    if (onPromotion) this.#every(LOOK_AROUND_MS, 'Checking the standby', () => this.#checkStandby(onPromotion));
    if (!this.#publications.main.isForAllTables && settings.publicationMode !== 'no_tables') {
      const adds = !onPromotion && this.#publications.companion?.isForAllTables === true;
      const review = this.#every(adds ? LOOK_AROUND_MS : REVIEW_MS, 'Reviewing the publication', () =>
        this.#review(adds),
      );
      if (adds) this.#followTables = review;
    }
    if (settings.xminIntervalMs > 0) {
      this.#every(settings.xminIntervalMs, 'Fetching xmin', () => this.#fetchXmin());
      await this.#fetchXmin();
    }
  }

  /** The stream has met a table for the first time, which may be new to the publication too. */
  noticeNewTable(relation: Relation): void {
    this.#followTables?.();
    if (!this.#publications.main.isForAllTables || relation.columns.some(({ isIdentity }) => isIdentity)) return;
    this.#run.capture.warnOnce(
      `${tableName(relation)} has no replica identity, so under a publication for all tables Postgres refuses updates ` +
        `and deletes there. Add a primary key, or run: ${identitySql(relation)}`,
    );
  }

  stop(): void {
    this.#stopped = true;
    for (const timer of this.#timers) clearInterval(timer);
  }

  /** Returns a function that runs the chore now. */
  #every(intervalMs: number, name: string, chore: () => Promise<void>): () => void {
    let isRunning = false;
    const start = () => {
      if (isRunning || this.#stopped || this.#run.signal.aborted) return;
      isRunning = true;
      chore()
        .catch(
          (error) =>
            this.#stopped || this.#run.capture.warnOnce(`${name} failed, and is tried again: ${messageOf(error)}`),
        )
        .finally(() => {
          isRunning = false;
        });
    };
    this.#timers.push(setInterval(start, intervalMs));
    return start;
  }

  async #beat(): Promise<void> {
    this.#run.capture.heartbeat();
    await this.#run.output.flush();
  }

  async #fetchXmin(): Promise<void> {
    const { connections, settings, blocks } = this.#run;
    const [slot] = await (await connections.shared('catalog')).query<{ xmin: string | null }>(
      'fetching xmin',
      `SELECT catalog_xmin AS xmin FROM pg_catalog.pg_replication_slots WHERE slot_name = ${literal(settings.slot)}`,
    );
    blocks.xmin = slot?.xmin ? Number(slot.xmin) : null;
  }

  /** Promotion starts a new timeline without ending the stream. Connecting again records it. */
  async #checkStandby(onPromotion: (error: Error) => void): Promise<void> {
    const session = await this.#run.connections.shared('catalog');
    const promoted = await session.query('checking the standby', 'SELECT WHERE NOT pg_is_in_recovery()');
    if (promoted.length > 0) onPromotion(new PassingError('The standby has been promoted.'));
  }

  /**
   * Warns of captured tables that the publication has come to lack. With `addsTables` it adds them instead, standing
   * in for FOR ALL TABLES where tables without a replica identity rule that out.
   */
  async #review(addsTables: boolean): Promise<void> {
    const { connections, settings, capture } = this.#run;
    const session = await connections.shared('maintenance');
    // A new table, index, identity or member shows here, at little cost when nothing has happened.
    const { state } = await session.one<{ state: string }>(
      'looking for new tables',
      `SELECT concat_ws(' ', count(*), sum(xmin::text::bigint), (SELECT count(*) FROM pg_catalog.pg_publication_rel)) AS state
       FROM pg_catalog.pg_class WHERE relpersistence = 'p'`,
    );
    if (state === this.#catalogState) return;
    const publisher = new Publisher(session, settings, capture);
    const publications = await publisher.find();
    if (!publications) return;
    const tables = new Tables(await listTables(session), capture.filters);
    const added = addsTables ? await publisher.update(publications, tables) : [];
    if (added.length > 0) {
      capture.log.warn(
        `Added ${added.map(tableName).join(', ')} to the publication. Updates and deletes made there before now were ` +
          'not streamed. Give every table a replica identity before the first start to avoid this.',
      );
    }
    await checkCoverage(session, publications, tables, capture);
    this.#catalogState = state;
  }
}
