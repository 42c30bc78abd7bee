import { FatalError } from '../model/errors.ts';
import type { Offset } from '../model/position.ts';
import type { Logger } from '../model/reporting.ts';
import { parseOffset, stringifyOffset } from './offset-json.ts';
import type { OffsetStore } from './offset-store.ts';

/** One source's entry in an offset store, under the key that Debezium Server uses. */
export class SourceOffsets {
  readonly #store: OffsetStore;
  readonly #key: string;
  readonly #log: Logger;
  #lastRead: string | undefined | null = null;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(store: OffsetStore, sinkType: string, partition: Readonly<Record<string, string>>, log: Logger) {
    this.#store = store;
    this.#key = JSON.stringify([sinkType, partition]);
    this.#log = log;
  }

  async read(): Promise<Offset | undefined> {
    const entries = await this.#store.open();
    const { description } = this.#store;
    // Debezium 1.x wrapped the same key in an envelope.
    const text = entries.get(this.#key) ?? entries.get(`{"schema":null,"payload":${this.#key}}`);
    const isNews = text !== this.#lastRead;
    this.#lastRead = text;
    if (text === undefined) {
      const others = [...entries.keys()].slice(0, 5).join(', ');
      if (others && isNews) {
        this.#log.warn(
          `There is no offset for ${this.#key} in ${description}, so this is a first start. It does hold ${others}: ` +
            'if that was this server, put the sink type and topic.prefix back.',
        );
      }
      return undefined;
    }
    const offset = parseOffset(text);
    if (!offset) {
      throw new FatalError(
        'OFFSETS_DAMAGED',
        `The offset for ${this.#key} in ${description} is not a flat JSON object.`,
        'Restore it from a backup, or remove it to start again with a snapshot.',
      );
    }
    if (isNews) this.#log.info(`Found the offset ${text} in ${description}.`);
    return offset;
  }

  /** Writes land in the order of the calls, even if a caller has stopped waiting for an earlier one. */
  write(offset: Offset): Promise<void> {
    const written = this.#writing.then(() => this.#store.write(this.#key, stringifyOffset(offset)));
    this.#writing = written.catch(() => {});
    return written;
  }

  close(): Promise<void> {
    return this.#store.close();
  }
}
