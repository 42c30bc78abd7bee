import type { Struct, Value } from '../../src/model/value.ts';
import { type Change, missingKey } from './changes.ts';
import type { Dialect } from './database.ts';
import type { Settings } from './settings.ts';
import type { Column, Mapping } from './tables.ts';

/** Databases read a long list of keys by recursion. */
const MOST_ROWS = 1000;
/** An exactly-once batch cannot be split, so its statements must each fit in a packet of MariaDB's. */
const FULL_LENGTH = 128 * 1024;

interface Statement {
  readonly head: string;
  /** By key, or by number where keys may repeat. */
  readonly rows: Map<string | number, string>;
  readonly tail: string;
  /** The table, if it is worth a warning that the statement finds no row. */
  readonly expectsRowIn?: string;
}

function constantOf({ at, constant }: Column, { values }: Struct): string {
  const value = values[at] ?? null;
  return value === null ? 'NULL' : constant(value);
}

function keyOf({ keys }: Mapping, key: Struct | undefined): string[] {
  if (!key) return [];
  return keys.map((column) => {
    if ((key.values[column.at] ?? null) === null) throw missingKey(`its key column ${column.quoted} is null`);
    return constantOf(column, key);
  });
}

function namesOf(columns: readonly Column[]): string[] {
  return columns.map(({ quoted }) => quoted);
}

function pairs(columns: readonly Column[], constants: readonly string[], separator: string): string {
  return columns.map(({ quoted }, at) => `${quoted} = ${constants[at]}`).join(separator);
}

/** The statements of one batch. Changes keep their order, across tables too; neighbours of one kind share a statement. */
export class Script {
  readonly #dialect: Dialect;
  readonly #mode: Settings['mode'];
  readonly #isUnavailable: (value: Value) => boolean;
  readonly #statements: Statement[] = [];
  /** What the last statement does, if more rows can join it. */
  #open: { readonly mapping: Mapping; readonly form: string; length: number } | undefined;

  constructor(dialect: Dialect, mode: Settings['mode'], isUnavailable: (value: Value) => boolean) {
    this.#dialect = dialect;
    this.#mode = mode;
    this.#isUnavailable = isUnavailable;
  }

  add({ action, key, row, newKey }: Change, mapping: Mapping): void {
    if (action === 'truncate') this.#addAlone(this.#dialect.truncate(mapping.table));
    else if (row) this.#write(mapping, keyOf(mapping, key), row);
    else this.#delete(mapping, keyOf(mapping, key), newKey && keyOf(mapping, newKey));
  }

  texts(): string[] {
    return this.#statements.map(({ head, rows, tail }) => `${head}${[...rows.values()].join(',')}${tail}`);
  }

  /** The tables in which an update found no row, given how many rows each statement found. */
  missed(counts: readonly number[]): string[] {
    return this.#statements.flatMap(({ expectsRowIn }, at) => (counts[at] === 0 && expectsRowIn) || []);
  }

  #write(mapping: Mapping, key: readonly string[], row: Struct): void {
    const { table, keys, others } = mapping;
    const isUnknown = ({ at }: Column) => this.#isUnavailable(row.values[at] ?? null);
    const unknown = others.filter(isUnknown);
    const known = unknown.length === 0 ? others : others.filter((column) => !unknown.includes(column));
    const constants = known.map((column) => constantOf(column, row));
    // NOT NULL is checked before a conflict is, so an upsert cannot leave such a column out.
    if (this.#mode === 'update' || (this.#mode === 'upsert' && unknown.some(({ isNullable }) => !isNullable))) {
      const changes = known.length > 0 ? pairs(known, constants, ', ') : pairs(keys, key, ', ');
      this.#addAlone(`UPDATE ${table} SET ${changes} WHERE ${pairs(keys, key, ' AND ')}`, table);
      return;
    }
    const form = `write ${namesOf(unknown)}`;
    const identity = this.#mode === 'upsert' ? key.join() : undefined;
    let statement = this.#joinable(mapping, form);
    // One upsert cannot change a row twice.
    if (!statement || (identity !== undefined && statement.rows.has(identity))) {
      const head = `INSERT INTO ${table} (${namesOf([...keys, ...known])}) ${this.#dialect.valuesKeyword} `;
      const tail = identity === undefined ? '' : ` ${this.#dialect.onConflict(namesOf(keys), namesOf(known))}`;
      statement = this.#begin(mapping, form, head, tail);
    }
    this.#addRow(statement, identity ?? statement.rows.size, `(${key.concat(constants).join(',')})`);
  }

  #delete(mapping: Mapping, key: readonly string[], newKey: readonly string[] | undefined): void {
    const { table, keys } = mapping;
    if (newKey && this.#mode !== 'insert') {
      if (newKey.join() === key.join()) return;
      // The row moves, because the create that follows may lack its large values. After a replay it is there already.
      const moved = `SELECT 1 FROM (SELECT 1 FROM ${table} WHERE ${pairs(keys, newKey, ' AND ')} LIMIT 1) moved`;
      const condition = `${pairs(keys, key, ' AND ')} AND NOT EXISTS (${moved})`;
      this.#addAlone(`UPDATE ${table} SET ${pairs(keys, newKey, ', ')} WHERE ${condition}`);
    }
    const statement =
      this.#joinable(mapping, 'delete') ??
      this.#begin(mapping, 'delete', `DELETE FROM ${table} WHERE (${namesOf(keys)}) IN (`, ')');
    this.#addRow(statement, key.join(), `(${key})`);
  }

  #addRow(statement: Statement, identity: string | number, row: string): void {
    statement.rows.set(identity, row);
    if (this.#open) this.#open.length += row.length;
  }

  #joinable(mapping: Mapping, form: string): Statement | undefined {
    const last = this.#statements.at(-1);
    const isAlike = this.#open?.mapping === mapping && this.#open.form === form && this.#open.length < FULL_LENGTH;
    return isAlike && last && last.rows.size < MOST_ROWS ? last : undefined;
  }

  #begin(mapping: Mapping, form: string, head: string, tail: string): Statement {
    const statement = { head, rows: new Map(), tail };
    this.#statements.push(statement);
    this.#open = { mapping, form, length: 0 };
    return statement;
  }

  #addAlone(head: string, expectsRowIn?: string): void {
    this.#statements.push({ head, rows: new Map(), tail: '', expectsRowIn });
    this.#open = undefined;
  }
}
