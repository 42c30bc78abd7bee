import { FatalError } from '../../src/model/errors.ts';
import type { Logger } from '../../src/model/reporting.ts';
import type { Schema, StructSchema } from '../../src/model/schema.ts';
import { type Change, missingKey } from './changes.ts';
import type { Constant, Database, Dialect, TableDescription } from './database.ts';
import { sourceColumn } from './kinds.ts';
import type { Settings } from './settings.ts';

interface Wanted {
  readonly name: string;
  readonly schema: Schema;
  /** The field's place in its struct. */
  readonly at: number;
}

export interface Column {
  readonly quoted: string;
  readonly at: number;
  readonly isNullable: boolean;
  readonly constant: Constant;
}

/** How the records of one shape go into one table. */
export interface Mapping {
  readonly table: string;
  readonly keys: readonly Column[];
  readonly others: readonly Column[];
}

const NO_FIELDS: StructSchema = { type: 'struct', fields: [] };
const EVOLVE = 'or set debezium.sink.jdbc.schema.evolution=basic.';

/** Matches records' fields with the columns of their tables, and makes those that are missing. */
export class Tables {
  readonly #database: Database;
  readonly #dialect: Dialect;
  readonly #settings: Settings;
  readonly #log: Logger;
  /** By the row's schema, the key's schema, and topic and table. */
  readonly #mappings = new WeakMap<StructSchema, WeakMap<StructSchema, Map<string, Mapping>>>();

  constructor(database: Database, dialect: Dialect, settings: Settings, log: Logger) {
    this.#database = database;
    this.#dialect = dialect;
    this.#settings = settings;
    this.#log = log;
  }

  known(change: Change): Mapping | undefined {
    return this.#alike(change).get(placeOf(change));
  }

  /** A table is not made just to remove rows from it, and is then `absent`. */
  async prepare(change: Change): Promise<Mapping | 'absent'> {
    const table = this.#quoted(change.table);
    const keys = this.#keysOf(change);
    const others = this.#fieldsOf(change.topic, change.row?.schema).filter(
      ({ name }) => !keys.some((key) => key.name === name),
    );
    let description = await this.#describe(table);
    if (!description) {
      if (!change.row) return 'absent';
      description = await this.#create(table, keys, others);
    }
    description = await this.#extend(table, description, keys, others);
    if (change.row && this.#settings.mode === 'upsert') this.#checkUnique(table, description, keys);
    const mapping = {
      table,
      keys: this.#columnsOf(description, keys, true),
      others: this.#columnsOf(description, others, false),
    };
    this.#alike(change).set(placeOf(change), mapping);
    return mapping;
  }

  /** Throws if the table is missing and would not be made. */
  async check(name: readonly string[]): Promise<void> {
    await this.#describe(this.#quoted(name));
  }

  #quoted(name: readonly string[]): string {
    const { quote, foldsTableNames } = this.#dialect;
    const folds = foldsTableNames && !this.#settings.keepsCase;
    return name.map((part) => quote(folds ? part.toLowerCase() : part)).join('.');
  }

  async #describe(table: string): Promise<TableDescription | undefined> {
    const description = await this.#database.describe(table);
    if (description || this.#settings.evolution !== 'none') return description;
    throw unfit(`The table ${table} does not exist.`, `Create it, ${EVOLVE}`);
  }

  #alike({ row, key }: Change): Map<string, Mapping> {
    const [rowSchema, keySchema] = [row?.schema ?? NO_FIELDS, key?.schema ?? NO_FIELDS];
    const byKey = this.#mappings.get(rowSchema) ?? new WeakMap<StructSchema, Map<string, Mapping>>();
    const byPlace = byKey.get(keySchema) ?? new Map<string, Mapping>();
    if (byPlace.size === 0) this.#mappings.set(rowSchema, byKey.set(keySchema, byPlace));
    return byPlace;
  }

  #wanted(schema: StructSchema | undefined): (Wanted & { field: string })[] {
    const folds = !this.#settings.keepsCase;
    return (schema?.fields ?? []).map(({ name: field, schema }, at) => {
      const name = sourceColumn(schema, 'name') ?? field;
      return { field, name: folds ? name.toLowerCase() : name, schema, at };
    });
  }

  #fieldsOf(topic: string, schema: StructSchema | undefined): Wanted[] {
    const { included, excluded } = this.#settings;
    const names = (list: readonly string[], field: string) =>
      list.includes(field) || list.includes(`${topic}:${field}`);
    return this.#wanted(schema).filter(({ field }) =>
      included ? names(included, field) : !names(excluded ?? [], field),
    );
  }

  #keysOf({ key, topic }: Change): Wanted[] {
    if (!key) return [];
    const { keyFields, keyMode } = this.#settings;
    // A part of a key would merge rows, so the field lists apply only where the whole row is the key.
    const all = keyMode === 'record_value' && !keyFields ? this.#fieldsOf(topic, key.schema) : undefined;
    // One list serves all tables, so it may name fields that this one lacks.
    const keys = all ?? this.#wanted(key.schema).filter(({ field }) => keyFields?.includes(field) ?? true);
    if (keys.length === 0) throw missingKey('it has none of primary.key.fields');
    return keys;
  }

  #isNamed(column: string, name: string): boolean {
    return this.#dialect.ignoresColumnCase ? column.toLowerCase() === name.toLowerCase() : column === name;
  }

  #columnsOf({ columns }: TableDescription, fields: readonly Wanted[], areKeys: boolean): Column[] {
    return fields.flatMap(({ name, schema, at }) => {
      const column = columns.find((one) => this.#isNamed(one.name, name));
      if (!column || (column.isGenerated && !areKeys)) return [];
      const constant = this.#dialect.constant(schema, column.type);
      return { quoted: this.#dialect.quote(column.name), at, isNullable: column.isNullable, constant };
    });
  }

  /** Only keys are NOT NULL: the source may drop a column or its constraint, and no event says so. */
  #definition({ name, schema }: Wanted, isKey: boolean): string {
    const type = this.#dialect.columnType(schema, isKey);
    const column = `${this.#dialect.quote(name)} ${type}`;
    if (isKey) return `${column} NOT NULL`;
    const { defaultValue = null } = schema;
    if (defaultValue === null) return column;
    const constant = this.#dialect.constant(schema, type.replace(/\(.*?\)/, ''))(defaultValue);
    return `${column} DEFAULT ${this.#dialect.asDefault(constant)}`;
  }

  #create(table: string, keys: readonly Wanted[], others: readonly Wanted[]): Promise<TableDescription> {
    const parts = [
      ...keys.map((key) => this.#definition(key, true)),
      ...others.map((other) => this.#definition(other, false)),
    ];
    if (keys.length > 0) parts.push(`PRIMARY KEY (${keys.map(({ name }) => this.#dialect.quote(name)).join(', ')})`);
    return this.#define(table, `CREATE TABLE IF NOT EXISTS ${table} (${parts.join(', ')})`, `Created ${table}.`);
  }

  async #extend(table: string, description: TableDescription, keys: readonly Wanted[], others: readonly Wanted[]) {
    const isMissing = ({ name }: Wanted) => !description.columns.some((column) => this.#isNamed(column.name, name));
    const missing = [...keys, ...others].filter(isMissing);
    if (missing.length === 0) return description;
    const names = missing.map(({ name }) => this.#dialect.quote(name)).join(', ');
    const cause = `The table ${table} has no column ${names}.`;
    if (keys.some(isMissing)) throw unfit(cause, "Add it to the table's key, or correct primary.key.fields.");
    if (this.#settings.evolution === 'none') throw unfit(cause, `Add it, exclude the field, ${EVOLVE}`);
    const additions = missing.map((field) => `ADD COLUMN ${this.#definition(field, false)}`);
    return this.#define(table, `ALTER TABLE ${table} ${additions.join(', ')}`, `Added ${names} to ${table}.`);
  }

  async #define(table: string, statement: string, news: string): Promise<TableDescription> {
    await this.#database.transact([statement]);
    this.#log.info(news);
    const description = await this.#database.describe(table);
    if (!description) throw new Error(`${table} was dropped just now`);
    return description;
  }

  /** Without that index, MariaDB would add a row for every update, or merge rows that share a part of the key. */
  #checkUnique(table: string, { uniqueKeys }: TableDescription, keys: readonly Wanted[]): void {
    const fits = (columns: readonly string[]) =>
      columns.length === keys.length && keys.every(({ name }) => columns.some((one) => this.#isNamed(one, name)));
    if (uniqueKeys.some(fits)) return;
    const names = keys.map(({ name }) => this.#dialect.quote(name)).join(', ');
    throw unfit(
      `The table ${table} has no unique index on (${names}), which an upsert needs.`,
      'Add one, or correct debezium.sink.jdbc.primary.key.fields.',
    );
  }
}

function placeOf({ topic, table }: Change): string {
  return `${topic}\0${table[0]}\0${table[1]}`;
}

function unfit(cause: string, remedy: string): FatalError {
  return new FatalError('SINK_DESTINATION', cause, remedy);
}
