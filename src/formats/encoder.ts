import type { ChangeRecord, Header, SinkHeader, SinkRecord } from '../model/record.ts';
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
    const { headers } = this.#lastEncoded;
    const size = this.#lastEncoded.size + (key?.length ?? 0) + (value?.length ?? 0);
    const change = this.#keepsChanges ? record : undefined;
    return { topic, key, value, headers, size, partition, timestamp, id, change };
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
