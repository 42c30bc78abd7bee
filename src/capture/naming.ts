import type { TableId } from '../model/table.ts';
import type { NamingSettings } from './settings.ts';

const DEFAULT_PREFIX = 'debezium';
/** Kafka's limit, which Debezium applies whatever the sink. */
const LONGEST_TOPIC = 249;

/** The names of topics, schemas and fields. */
export class Naming {
  readonly prefix: string;
  readonly #settings: NamingSettings;

  constructor(settings: NamingSettings) {
    this.prefix = settings.prefix ?? DEFAULT_PREFIX;
    this.#settings = settings;
  }

  tableTopic({ schema, name }: TableId): string {
    const { strategy, delimiter } = this.#settings;
    const topic = (strategy.includes('.Default') ? [this.prefix, name] : [this.prefix, schema, name]).join(delimiter);
    const legal = strategy.includes('Unicode')
      ? topic.replace(/[^a-zA-Z0-9.-]/g, unicodeEscape)
      : topic.replace(/[^\w.-]/g, '_');
    return legal.slice(0, LONGEST_TOPIC);
  }

  get heartbeatTopic(): string {
    const { heartbeatTopic, heartbeatPrefix, delimiter } = this.#settings;
    return heartbeatTopic ?? `${heartbeatPrefix}${delimiter}${this.prefix}`;
  }

  get transactionTopic(): string {
    const { oldTransactionTopic, transactionTopic, delimiter } = this.#settings;
    return oldTransactionTopic ?? `${this.prefix}${delimiter}${transactionTopic}`;
  }

  schemaName(name: string): string {
    return adjust(name, this.#settings.schemaNames, /^\d|[^a-zA-Z0-9.]/g);
  }

  fieldName(name: string): string {
    const { fieldNames, sanitizeFields } = this.#settings;
    return adjust(name, fieldNames ?? (sanitizeFields ? 'avro' : 'none'), /^\d|[^a-zA-Z0-9]/g);
  }
}

function adjust(name: string, mode: NamingSettings['schemaNames'], unfit: RegExp): string {
  if (mode === 'none') return name;
  return name.replace(unfit, mode === 'avro' ? (found) => (/\d/.test(found) ? `_${found}` : '_') : unicodeEscape);
}

function unicodeEscape(character: string): string {
  return `_u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
