import { setMaxListeners } from 'node:events';
import { FatalError } from '../model/errors.ts';
import type { Logger, SnapshotProgress, Status } from '../model/reporting.ts';
import { SharedStore } from '../storage/shared-store.ts';
import { retrying, unlessAborted } from './backoff.ts';
import { BatchSender } from './batch-sender.ts';
import { Delivery } from './delivery.ts';
import { Lane, type Road } from './lane.ts';
import { Ledger } from './ledger.ts';
import type { Plan } from './plan.ts';
import { DEFAULT_QUEUE_BYTES } from './settings.ts';
import { SignalDesk } from './signal-desk.ts';

export interface Surroundings {
  readonly log: Logger;
  /** For `source` (or `source.<database>`), `format`, `sink` and `offsets`. */
  readonly statusOf: (part: string) => Status;
  readonly progress: SnapshotProgress;
}

/** Wires the sources to one sink, and decides the order in which they start and stop. */
export class Engine {
  readonly signals: SignalDesk;
  readonly #plan: Plan;
  readonly #log: Logger;
  /** The sources emit no more, but what is queued is still delivered. */
  readonly #stopping = new AbortController();
  /** Nothing more is delivered. Its reason is the error that ends the run. */
  readonly #halted = new AbortController();
  readonly #lanes: readonly Lane[];
  readonly #sender: BatchSender;
  readonly #store: SharedStore;
  #stopTimer: NodeJS.Timeout | undefined;

  constructor(plan: Plan, { log, statusOf, progress }: Surroundings) {
    this.#plan = plan;
    this.#log = log.child('engine');
    const { engine: settings, server, formats } = plan;
    const halted = this.#halted.signal;
    const onFailure = (error: unknown) => this.#halt(error);
    const retryOf = (part: string) => ({
      policy: settings,
      log: log.child(part),
      status: statusOf(part),
      signal: halted,
    });
    // Each batch in flight and each connection listens.
    setMaxListeners(0, halted, this.#stopping.signal);

    const sinkLog = log.child(`sink.${server.sink}`);
    const sink = plan.createSink({ log: sinkLog });
    this.#sender = new BatchSender(sink, { log: sinkLog, status: statusOf('sink'), signal: halted });
    const ledger = new Ledger();
    const delivery = new Delivery({
      limits: { ...sink.limits, batchRecords: Math.min(sink.limits.batchRecords, settings.batchRecords) },
      capacity: { records: settings.queueRecords, bytes: settings.queueBytes || DEFAULT_QUEUE_BYTES },
      send: (records) => this.#sender.send(records),
      onConfirmed: (first, count) => ledger.confirm(first, count),
      onFailure,
    });
    const formatRetry = retryOf('format');
    formatRetry.status.working();
    const encoder = formats.createEncoder({ log: formatRetry.log, keepsChanges: sink.takesChanges === true });
    const store = plan.createOffsetStore();
    this.#store = new SharedStore(store);

    const road: Road = {
      plan,
      ledger,
      store: this.#store,
      offsetsRetry: retryOf('offsets'),
      pipeline: {
        transform: plan.createTransform?.({ log: log.child('transform') }),
        encode: (record) => encoder.encode(record),
        prepare: (format) => retrying(formatRetry, () => format.prepare(halted)),
        delivery,
        halted,
        onFailure,
      },
      source: {
        signal: this.#stopping.signal,
        progress,
        replacesNullWithDefault: formats.replacesNullWithDefault,
        sendsHeartbeats: !sink.skipsHeartbeats,
        makesEventIds: sink.usesEventIds === true,
        ownTables: store.table ? [store.table] : [],
        report: (signalId, news) => this.signals.report(signalId, news),
      },
    };
    const sources =
      typeof plan.createSource === 'function' ? [[undefined, plan.createSource] as const] : plan.createSource;
    this.#lanes = [...sources].map(([database, createSource]) => {
      const part = database === undefined ? 'source' : `source.${database}`;
      return new Lane(road, { database, createSource, log: log.child(part), status: statusOf(part) });
    });
    this.signals = new SignalDesk(plan.signalChannels, this.#lanes, log.child('signals'));
  }

  /** Resolves only after a clean end: all that was emitted is delivered, and its offset is stored. */
  async run(): Promise<void> {
    try {
      await unlessAborted(this.#runToEnd(), this.#halted.signal);
    } catch (error) {
      await this.#salvage();
      this.#halt(error);
      throw error;
    } finally {
      this.#halt(new Error('The engine has ended.'));
      clearTimeout(this.#stopTimer);
      for (const lane of this.#lanes) lane.close();
      await Promise.all([this.#sender.close(), this.#store.close(), this.signals.close()]);
    }
  }

  stop(): void {
    const { stopSeconds } = this.#plan.server;
    const timedOut = new FatalError(
      'STOP_TIMED_OUT',
      `Events or their offset were still unconfirmed ${stopSeconds} s after the request to stop.`,
      'Nothing is lost: they are sent at the next start. To wait longer, raise debezium.termination.wait.',
    );
    if (!this.#halted.signal.aborted) this.#stopTimer ??= setTimeout(() => this.#halt(timedOut), stopSeconds * 1000);
    this.#stopping.abort();
  }

  async #runToEnd(): Promise<void> {
    const { signal } = this.#stopping;
    try {
      // The store and the sink come first, so that no slot is left behind when one of them is misconfigured.
      await unlessAborted(Promise.all([this.#lanes[0]?.findOffset(), this.#sender.open()]), signal);
    } catch (error) {
      if (error === signal.reason) return;
      throw error;
    }
    this.#log.info('Engine executor started');
    this.signals.listen(signal);
    await Promise.all(this.#lanes.map((lane) => lane.run()));
  }

  /** After a failure, keeps what progress can be kept, so that a crash loop does not repeat it each time. */
  async #salvage(): Promise<void> {
    try {
      if (this.#halted.signal.aborted) {
        const storing = Promise.all(this.#lanes.map((lane) => lane.storeWhatIsSafe()));
        await unlessAborted(storing, AbortSignal.timeout(2000));
      } else {
        this.stop();
        await Promise.all(this.#lanes.map((lane) => lane.checkpoint()));
      }
    } catch {
      this.#log.warn('The last position could not be stored, so the next start repeats some events.');
    }
  }

  #halt(reason: unknown): void {
    this.#halted.abort(reason);
    this.#stopping.abort();
  }
}
