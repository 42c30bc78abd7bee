import { setMaxListeners } from 'node:events';
import { FatalError, PassingError } from '../model/errors.ts';
import type { Offset } from '../model/position.ts';
import type { Logger, SnapshotProgress, Status } from '../model/reporting.ts';
import type { Source } from '../sources/source.ts';
import { SourceOffsets } from '../storage/source-offsets.ts';
import { Backoff, type RetryContext, retrying, unlessAborted } from './backoff.ts';
import { BatchSender } from './batch-sender.ts';
import { Committer } from './committer.ts';
import { Delivery } from './delivery.ts';
import { Ledger } from './ledger.ts';
import { Pipeline } from './pipeline.ts';
import type { Plan } from './plan.ts';
import { DEFAULT_QUEUE_BYTES } from './settings.ts';

export interface Surroundings {
  readonly log: Logger;
  readonly statusOf: (part: 'source' | 'format' | 'sink' | 'offsets') => Status;
  readonly progress: SnapshotProgress;
}

/** A source that has worked for this long before it fails starts its count of retries afresh. */
const STEADY_AFTER_MS = 5000;

/** Wires one source to one sink, and decides the order in which they start and stop. */
export class Engine {
  readonly #plan: Plan;
  readonly #log: Logger;
  /** The source emits no more, but what is queued is still delivered. */
  readonly #stopping = new AbortController();
  /** Nothing more is delivered. Its reason is the error that ends the run. */
  readonly #halted = new AbortController();
  readonly #source: Source;
  readonly #sender: BatchSender;
  readonly #offsets: SourceOffsets;
  readonly #committer: Committer;
  readonly #pipeline: Pipeline;
  readonly #sourceRetry: RetryContext;
  readonly #offsetsRetry: RetryContext;
  #stopTimer: NodeJS.Timeout | undefined;
  #workingSince: number | undefined;

  constructor(plan: Plan, { log, statusOf, progress }: Surroundings) {
    this.#plan = plan;
    this.#log = log.child('engine');
    const { engine: settings, server, formats } = plan;
    const halted = this.#halted.signal;
    const onFailure = (error: unknown) => this.#halt(error);
    // Each batch in flight and each connection listens.
    setMaxListeners(0, halted, this.#stopping.signal);

    const sourceStatus = statusOf('source');
    const sourceLog = log.child('source');
    this.#sourceRetry = { policy: settings, log: sourceLog, status: sourceStatus, signal: this.#stopping.signal };
    this.#offsetsRetry = { policy: settings, log: log.child('offsets'), status: statusOf('offsets'), signal: halted };

    const sinkLog = log.child(`sink.${server.sink}`);
    const sink = plan.createSink({ log: sinkLog });
    this.#sender = new BatchSender(sink, { log: sinkLog, status: statusOf('sink'), signal: halted });
    this.#committer = new Committer({
      intervalMs: settings.commitPolicy === 'always' ? 0 : settings.flushIntervalMs,
      store: (offset) => retrying(this.#offsetsRetry, () => this.#offsets.write(offset)),
      onStored: (offset) => this.#source.confirm(offset),
      onFailure,
    });
    const ledger = new Ledger((position, records) => this.#committer.advance(position, records));
    const delivery = new Delivery({
      limits: { ...sink.limits, batchRecords: Math.min(sink.limits.batchRecords, settings.batchRecords) },
      capacity: { records: settings.queueRecords, bytes: settings.queueBytes || DEFAULT_QUEUE_BYTES },
      send: (records) => this.#sender.send(records),
      onConfirmed: (first, count) => ledger.confirm(first, count),
      onFailure,
    });
    const formatRetry = { policy: settings, log: log.child('format'), status: statusOf('format'), signal: halted };
    formatRetry.status.working();
    const encoder = formats.createEncoder({ log: formatRetry.log, keepsChanges: sink.takesChanges === true });
    this.#pipeline = new Pipeline({
      transform: plan.createTransform?.({ log: log.child('transform') }),
      encode: (record) => encoder.encode(record),
      prepare: (format) => retrying(formatRetry, () => format.prepare(halted)),
      ledger,
      delivery,
      committer: this.#committer,
      halted,
      onFailure,
    });

    const store = plan.createOffsetStore();
    this.#source = plan.createSource({
      output: this.#pipeline,
      signal: this.#stopping.signal,
      log: sourceLog,
      status: {
        stuck: (reason) => sourceStatus.stuck(reason),
        working: () => {
          this.#workingSince ??= performance.now();
          sourceStatus.working();
        },
      },
      progress,
      replacesNullWithDefault: formats.replacesNullWithDefault,
      sendsHeartbeats: !sink.skipsHeartbeats,
      makesEventIds: sink.usesEventIds === true,
      ownTables: store.table ? [store.table] : [],
    });
    this.#offsets = new SourceOffsets(store, server.sink, this.#source.partition, this.#offsetsRetry.log);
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
      this.#committer.cancel();
      this.#source.disconnect();
      await Promise.all([this.#sender.close(), this.#offsets.close()]);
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
      const opening = [this.#findOffset(), this.#sender.open()];
      await unlessAborted(Promise.all(opening), signal);
    } catch (error) {
      if (error === signal.reason) return;
      throw error;
    }
    this.#log.info('Engine executor started');
    await this.#runSource();
    await this.#pipeline.checkpoint();
    await this.#source.finish();
  }

  async #findOffset(): Promise<Offset | undefined> {
    return this.#pipeline.lastMark?.toOffset() ?? retrying(this.#offsetsRetry, () => this.#offsets.read());
  }

  async #runSource(): Promise<void> {
    const { signal } = this.#stopping;
    const backoff = new Backoff(this.#sourceRetry);
    while (!signal.aborted) {
      this.#workingSince = undefined;
      try {
        return await this.#source.run(() => unlessAborted(this.#findOffset(), signal));
      } catch (error) {
        this.#source.disconnect();
        // Stopping cuts the source's connections, which is no failure.
        if (signal.aborted && !(error instanceof FatalError)) return;
        if (!(error instanceof PassingError)) throw error;
        if (performance.now() - (this.#workingSince ?? Number.POSITIVE_INFINITY) > STEADY_AFTER_MS) backoff.reset();
        const waiting = Promise.all([backoff.wait(error.message), this.#pipeline.flush()]);
        await waiting.catch((failure: unknown) => (signal.aborted ? undefined : Promise.reject(failure)));
      }
    }
  }

  /** After a failure, keeps what progress can be kept, so that a crash loop does not repeat it each time. */
  async #salvage(): Promise<void> {
    try {
      if (this.#halted.signal.aborted) {
        const offset = this.#committer.unstored?.toOffset();
        if (offset) await unlessAborted(this.#offsets.write(offset), AbortSignal.timeout(2000));
      } else {
        this.stop();
        await this.#pipeline.checkpoint();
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
