import { randomUUID } from 'node:crypto';
import { messageOf } from '../../model/errors.ts';
import type { Offset } from '../../model/position.ts';
import type { Logger } from '../../model/reporting.ts';
import type { Signal } from '../../model/signal.ts';
import { type TableId, tableName } from '../../model/table.ts';
import type { SourceContext } from '../../sources/source.ts';
import type { CapturedTable, Row } from '../captured-table.ts';
import type { Filters } from '../filters.ts';
import type { Notifier } from '../notifications/notifier.ts';
import { type Action, readAction, resolveTables } from '../signals/actions.ts';
import type { SignalSettings } from '../signals/settings.ts';
import type { SnapshotSettings } from '../snapshot-settings.ts';
import { BlockingSnapshot } from './blocking-snapshot.ts';
import type { LiveDatabase } from './database.ts';
import { IncrementalSnapshot } from './incremental-snapshot.ts';
import { type NotingOutput, readNote } from './noting-output.ts';
import { Watermarks, WINDOW_CLOSE, WINDOW_OPEN } from './watermarks.ts';
import type { EmittingParts } from './writer.ts';

const SIGNALS_FIELD = 'tailrace_signals';
const TABLES_FIELD = 'tailrace_tables';

interface Parts extends EmittingParts {
  readonly settings: { readonly snapshot: SnapshotSettings; readonly signals: SignalSettings };
  readonly filters: Filters;
  readonly output: NotingOutput;
  readonly notifier: Notifier;
  readonly log: Logger;
}

/**
 * Turns signals into snapshots. A source calls `restore` with each offset that it starts from. While it streams, it
 * looks at `isDue` between transactions, and then marks its position and waits for `step`.
 */
export class Snapshots {
  readonly blocking: BlockingSnapshot;
  readonly #incremental: IncrementalSnapshot;
  readonly #parts: Parts;
  readonly #inbox: SourceContext['inbox'];
  /** Received but not yet acted on. They are in the offset, which may already have passed their rows. */
  #waiting: readonly Signal[] = [];
  #knownTables: readonly string[] | undefined;

  constructor(parts: Parts, { inbox, progress, signal, tally }: SourceContext) {
    const { settings, emitter, log } = parts;
    this.#parts = parts;
    this.#inbox = inbox;
    this.blocking = new BlockingSnapshot({ ...parts, settings: settings.snapshot, display: progress, signal, tally });
    const watermarks = new Watermarks(settings.signals, (message) => log.warn(message));
    this.#incremental = new IncrementalSnapshot({ ...parts, tally, watermarks, chunkSize: settings.signals.chunkSize });
    emitter.observer = {
      emitted: (table, operation, before, after) => {
        tally.count(table.name, operation);
        if (operation !== 'r') this.#incremental.window?.see(table, before, after);
      },
      inserted: (table, row) => this.#inserted(table, row),
    };
  }

  get isDue(): boolean {
    return this.#waiting.length > 0 || this.#inbox.hasSignals || this.blocking.isDue || this.#incremental.isDue;
  }

  restore(offset: Offset | undefined): void {
    this.blocking.restore(offset);
    this.#incremental.restore(offset);
    this.#setWaiting(readNote<Signal[]>(offset, SIGNALS_FIELD, Array.isArray) ?? []);
    this.#setKnownTables(readNote<string[]>(offset, TABLES_FIELD, Array.isArray));
  }

  /** Call it before streaming. `unstreamed` are tables whose changes the source knows that it has not had so far. */
  async attach(database: LiveDatabase, unstreamed: readonly TableId[] = []): Promise<void> {
    const { settings, filters } = this.#parts;
    const type = settings.signals.newTables;
    this.#inbox.onArrival = () => database.wake();
    if (type === 'none') return;
    const ids = (await database.listTables()).map(({ id }) => id).filter((id) => !filters.isSignalTable(id));
    const names = ids.map(tableName);
    const known = new Set(this.#knownTables ?? names);
    for (const id of unstreamed) known.delete(tableName(id));
    const added = names.filter((name) => !known.has(name));
    this.#setKnownTables(names);
    if (added.length === 0) return;
    const data = JSON.stringify({ type, 'data-collections': added.map((name) => `"${name}"`) });
    this.#setWaiting([...this.#waiting, { id: randomUUID(), type: 'execute-snapshot', data }]);
  }

  async step(database: LiveDatabase): Promise<void> {
    const { output } = this.#parts;
    const arrivals = this.#inbox.take();
    if (arrivals.length > 0) {
      this.#setWaiting([...this.#waiting, ...arrivals.map(({ signal }) => signal)]);
      output.markAgain();
      await output.checkpoint();
      for (const { acknowledge } of arrivals) acknowledge();
    }
    for (let [signal] = this.#waiting; signal && !this.blocking.isDue; [signal] = this.#waiting) {
      await this.#act(signal, database);
      this.#setWaiting(this.#waiting.slice(1));
      output.markAgain();
    }
    if (this.blocking.isDue) await this.blocking.step(database);
    else await this.#incremental.step(database);
    output.markAgain();
  }

  #inserted(table: CapturedTable, row: Row): void {
    const { filters, settings } = this.#parts;
    if (!filters.isSignalName(table.name) || !settings.signals.channels.includes('source')) return;
    const [id, type, data] = [0, 1, 2].map((place) => String(row[place] ?? '')) as [string, string, string];
    if (type !== WINDOW_OPEN && type !== WINDOW_CLOSE) this.#setWaiting([...this.#waiting, { id, type, data }]);
  }

  async #act(signal: Signal, database: LiveDatabase): Promise<void> {
    const { log, notifier, output } = this.#parts;
    const ignore = (reason: string) => {
      log.warn(`The signal ${JSON.stringify(signal.id)} is ignored: ${reason}.`);
      notifier.refused(signal.id, reason);
    };
    let action: Action;
    try {
      action = readAction(signal);
    } catch (error) {
      return ignore(messageOf(error));
    }
    if (action.kind === 'log') return log.info(action.message.replace('{}', output.describePosition()));
    if (action.kind === 'pause') return this.#incremental.setPaused(action.isPaused);
    if (action.kind === 'stop') return this.#incremental.stop(action.isMeant);

    const { found, unknown } = resolveTables(action, await database.listTables());
    if (action.kind === 'incremental') return this.#incremental.add(signal.id, [...found, ...unknown]);
    const lacking = `no captured table matches ${unknown.map(({ name }) => name).join(', ')}`;
    if (found.length === 0) return ignore(lacking);
    if (unknown.length > 0) log.warn(`The blocking snapshot is incomplete: ${lacking}.`);
    this.blocking.request(signal.id, found);
  }

  #setWaiting(signals: readonly Signal[]): void {
    this.#waiting = signals;
    this.#parts.output.note('signals', signals.length > 0 ? { [SIGNALS_FIELD]: JSON.stringify(signals) } : undefined);
  }

  #setKnownTables(names: readonly string[] | undefined): void {
    this.#knownTables = names;
    const isKept = names && this.#parts.settings.signals.newTables !== 'none';
    this.#parts.output.note('tables', isKept ? { [TABLES_FIELD]: JSON.stringify(names) } : undefined);
  }
}
