import type { ChangeRecord, Header, SinkHeader, SinkRecord } from '../model/record.ts';
import type { Converter, Part } from './format.ts';

interface EncodedHeaders {
  readonly headers: readonly SinkHeader[];
  readonly size: number;
}

/** Turns records into the bytes that sinks send. */
export class Encoder {
  readonly #converters: Readonly<Record<Part, Converter>>;
  // Most records share one array of headers.
  #lastHeaders: readonly Header[] | undefined;
  #lastEncoded: EncodedHeaders = { headers: [], size: 0 };

  constructor(converters: Readonly<Record<Part, Converter>>) {
    this.#converters = converters;
  }

  encode(record: ChangeRecord): SinkRecord {
    const { topic } = record;
    const key = this.#converters.key(record.keySchema, record.key, topic);
    const value = this.#converters.value(record.valueSchema, record.value, topic);
    if (record.headers !== this.#lastHeaders) {
      this.#lastEncoded = this.#encodeHeaders(record);
      this.#lastHeaders = record.headers;
    }
    const { headers, size } = this.#lastEncoded;
    return { topic, key, value, headers, size: size + (key?.length ?? 0) + (value?.length ?? 0) };
  }

  #encodeHeaders(record: ChangeRecord): EncodedHeaders {
    const headers: SinkHeader[] = [];
    let size = 0;
    for (const { name, schema, value } of record.headers) {
      const bytes = this.#converters.header(schema, value, record.topic);
      if (bytes === null) continue;
      headers.push({ name, value: bytes });
      size += name.length + bytes.length;
    }
    return { headers, size };
  }
}
