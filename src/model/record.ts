import type { Schema } from './schema.ts';
import type { Value } from './value.ts';

export interface Header {
  readonly name: string;
  readonly schema: Schema | null;
  readonly value: Value;
}

/** An event between capture and format. A tombstone has neither a value nor a value schema. */
export interface ChangeRecord {
  readonly topic: string;
  readonly keySchema: Schema | null;
  readonly key: Value;
  readonly valueSchema: Schema | null;
  readonly value: Value;
  readonly headers: readonly Header[];
  /** Chosen by a transform. Otherwise the sink goes by the key. */
  readonly partition?: number | undefined;
  /** Milliseconds since 1970, set by a transform. */
  readonly timestamp?: number | undefined;
  /** The same on every replay, and no other record's. Only changes from the log have one, and only if it is wanted. */
  readonly id?: string | undefined;
}

export const NO_HEADERS: readonly Header[] = [];

export interface SinkHeader {
  readonly name: string;
  readonly value: Buffer;
}

/** An event as the format wrote it. A tombstone's value is null. */
export interface SinkRecord {
  readonly topic: string;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  /** Records with the same headers share one array, so a sink may cache by its identity. */
  readonly headers: readonly SinkHeader[];
  /** The bytes of key, value and headers together. */
  readonly size: number;
  readonly partition?: number | undefined;
  readonly timestamp?: number | undefined;
  readonly id?: string | undefined;
  /** The record before the format, for a sink that asks for it. */
  readonly change?: ChangeRecord | undefined;
}
