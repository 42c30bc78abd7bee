import { setTimeout as sleep } from 'node:timers/promises';
import { FatalError, PassingError } from '../model/errors.ts';
import { Inbox } from '../model/inbox.ts';
import type { Offset } from '../model/position.ts';
import type { Logger, Status } from '../model/reporting.ts';
import type { CreateSource, Source, SourceContext } from '../sources/source.ts';
import type { SharedStore } from '../storage/shared-store.ts';
import { SourceOffsets } from '../storage/source-offsets.ts';
import { Backoff, type RetryContext, retrying, unlessAborted } from './backoff.ts';
import { Committer } from './committer.ts';
import type { Ledger } from './ledger.ts';
import { Pipeline, type PipelineParts } from './pipeline.ts';
import type { Plan } from './plan.ts';

/** A source that has worked for this long before it fails starts its count of retries afresh. */
const STEADY_AFTER_MS = 5000;
/** What only an operator can cure is looked at less often than a lost connection. */
const DELAYS_AFTER_FATAL_ERROR = 3;

/** What all lanes share. */
export interface Road {
  readonly plan: Plan;
  readonly ledger: Ledger;
  readonly store: SharedStore;
  readonly offsetsRetry: RetryContext;
  readonly pipeline: Omit<PipelineParts, 'account' | 'committer'>;
  readonly source: Omit<SourceContext, 'output' | 'log' | 'status' | 'inbox'>;
}

interface LaneOptions {
  /** Set for one of several. Its failures then end only its own run, which is tried again. */
  readonly database: string | undefined;
  readonly createSource: CreateSource;
  readonly log: Logger;
  readonly status: Status;
}

/** One source with its own offset, on the way to the shared sink. */
export class Lane {
  readonly database: string | undefined;
  readonly inbox = new Inbox();
  readonly #road: Road;
  readonly #source: Source;
  readonly #offsets: SourceOffsets;
  readonly #committer: Committer;
  readonly #pipeline: Pipeline;
  readonly #retry: RetryContext;
  #workingSince: number | undefined;

  constructor(road: Road, { database, createSource, log, status }: LaneOptions) {
    const { engine: settings, server } = road.plan;
    this.database = database;
    this.#road = road;
    this.#retry = { policy: settings, log, status, signal: road.source.signal };
    this.#committer = new Committer({
      intervalMs: settings.commitPolicy === 'always' ? 0 : settings.flushIntervalMs,
      store: (offset) => retrying(road.offsetsRetry, () => this.#offsets.write(offset)),
      onStored: (offset) => this.#source.confirm(offset),
      onFailure: road.pipeline.onFailure,
    });
    const account = road.ledger.open((position, records) => this.#committer.advance(position, records));
    this.#pipeline = new Pipeline({ ...road.pipeline, account, committer: this.#committer });
    this.#source = createSource({
      ...road.source,
      output: this.#pipeline,
      inbox: this.inbox,
      log,
      status: {
        stuck: (reason) => status.stuck(reason),
        working: () => {
          this.#workingSince ??= performance.now();
          status.working();
        },
      },
    });
    this.#offsets = new SourceOffsets(road.store, server.sink, this.#source.partition, road.offsetsRetry.log);
  }

  async findOffset(): Promise<Offset | undefined> {
    return this.#pipeline.lastMark?.toOffset() ?? retrying(this.#road.offsetsRetry, () => this.#offsets.read());
  }

  /** Resolves only after a clean end: all that was emitted is delivered, and its offset is stored. */
  async run(): Promise<void> {
    await (this.database === undefined ? this.#runSource() : this.#runDespiteFailures());
    await this.checkpoint();
    await this.#source.finish();
  }

  checkpoint(): Promise<void> {
    return this.#pipeline.checkpoint();
  }

  /** For when nothing more can be delivered. */
  async storeWhatIsSafe(): Promise<void> {
    const offset = this.#committer.unstored?.toOffset();
    if (offset) await this.#offsets.write(offset);
  }

  close(): void {
    this.#committer.cancel();
    this.#source.disconnect();
  }

  async #runDespiteFailures(): Promise<void> {
    const { signal, log, status, policy } = this.#retry;
    while (!signal.aborted) {
      try {
        return await this.#runSource();
      } catch (error) {
        if (!(error instanceof FatalError) || error.code === 'RETRIES_EXHAUSTED' || signal.aborted) throw error;
        const delayMs = policy.maxDelayMs * DELAYS_AFTER_FATAL_ERROR;
        status.stuck(`${error.code}: ${error.message}`);
        log.error(`${error.code}: ${error.message}\nRemedy: ${error.remedy}\nTrying again in ${delayMs} ms.`);
        await sleep(delayMs, undefined, { signal }).catch(() => {});
      }
    }
  }

  async #runSource(): Promise<void> {
    const { signal } = this.#retry;
    const backoff = new Backoff(this.#retry);
    while (!signal.aborted) {
      this.#workingSince = undefined;
      try {
        return await this.#source.run(() => unlessAborted(this.findOffset(), signal));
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
}
