import type { Configuration } from '../config/configuration.ts';
import type { Section } from '../config/setting.ts';
import type { ChangeRecord } from '../model/record.ts';
import type { Schema } from '../model/schema.ts';
import type { Value } from '../model/value.ts';

export type Part = 'key' | 'value' | 'header';

/** Writes one part of a record. Null stands for no key, a tombstone, or a header to leave out. */
export type Converter = (schema: Schema | null, value: Value, record: ChangeRecord) => Buffer | null;

/** Thrown by a converter that must first ask a registry. The record is tried again once `prepare` has succeeded. */
export class NotReady extends Error {
  /** Called again after a `PassingError`. */
  readonly prepare: (signal: AbortSignal) => Promise<void>;

  constructor(prepare: NotReady['prepare']) {
    super('The format is not ready.');
    this.prepare = prepare;
  }
}

export interface FormatPlugin {
  readonly sections: readonly Section[];
  configure(configuration: Configuration, part: Part): ConfiguredFormat;
}

export interface ConfiguredFormat {
  /** Whether a NULL comes out as its column's default, which capture then warns of. */
  readonly replacesNullWithDefault: boolean;
  create(): Converter;
}

/** Where a format's options are looked for: the part's own before those that all parts share. */
export function formatPrefixes(part: Part): Section['prefixes'] {
  return [
    `debezium.format.${part}.`,
    'debezium.format.',
    `debezium.source.${part}.converter.`,
    'debezium.source.converter.',
  ];
}
