import type { ChangeRecord, Header, SinkHeader, SinkRecord } from '../model/record.ts';
import { cached } from './cached.ts';
import type { Converter, Part } from './format.ts';

interface EncodedHeaders {
  readonly headers: readonly SinkHeader[];
  readonly size: number;
}

/** Turns records into the bytes that sinks send. */
export class Encoder {
  readonly #converters: Readonly<Record<Part, Converter>>;
  readonly #keepsChanges: boolean;
  // Most records share one array of headers.
  #lastHeaders: readonly Header[] | undefined;
  #lastEncoded: EncodedHeaders = { headers: [], size: 0 };
  readonly #joined = new WeakMap<EncodedHeaders, WeakMap<readonly SinkHeader[], EncodedHeaders>>();

  constructor(converters: Readonly<Record<Part, Converter>>, keepsChanges: boolean) {
    this.#keepsChanges = keepsChanges;
    this.#converters = converters;
  }

  encode(record: ChangeRecord): SinkRecord {
    const { topic, partition, timestamp, id } = record;
    const key = this.#converters.key(record.keySchema, record.key, record);
    const value = this.#converters.value(record.valueSchema, record.value, record);
    if (record.headers !== this.#lastHeaders) {
      this.#lastEncoded = this.#encodeHeaders(record);
      this.#lastHeaders = record.headers;
    }
    let encoded = this.#lastEncoded;
    if (key && this.#converters.key.lastHeaders) encoded = this.#join(encoded, this.#converters.key.lastHeaders);
    if (value && this.#converters.value.lastHeaders) encoded = this.#join(encoded, this.#converters.value.lastHeaders);
    const { headers } = encoded;
    const size = encoded.size + (key?.length ?? 0) + (value?.length ?? 0);
    const change = this.#keepsChanges ? record : undefined;
    return { topic, key, value, headers, size, partition, timestamp, id, change };
  }

  /** The same two give the same array, because sinks cache by its identity. */
  #join(own: EncodedHeaders, added: readonly SinkHeader[]): EncodedHeaders {
    const byAdded = cached(this.#joined, own, () => new WeakMap());
    return cached(byAdded, added, () => ({
      headers: [...own.headers, ...added],
      size: added.reduce((size, { name, value }) => size + name.length + value.length, own.size),
    }));
  }

  #encodeHeaders(record: ChangeRecord): EncodedHeaders {
    const headers: SinkHeader[] = [];
    let size = 0;
    for (const { name, schema, value } of record.headers) {
      const bytes = this.#converters.header(schema, value, record);
      if (bytes === null) continue;
      headers.push({ name, value: bytes });
      size += name.length + bytes.length;
    }
    return { headers, size };
  }
}
