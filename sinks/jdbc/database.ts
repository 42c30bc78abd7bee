import type { Schema } from '../../src/model/schema.ts';
import type { Value } from '../../src/model/value.ts';

export interface TableColumn {
  readonly name: string;
  /** The database's name for it, without a size. */
  readonly type: string;
  readonly isNullable: boolean;
  readonly isGenerated: boolean;
}

export interface TableDescription {
  readonly columns: readonly TableColumn[];
  /** The columns of each unique index. */
  readonly uniqueKeys: readonly (readonly string[])[];
}

/** Writes a value that is not null as an SQL constant. It is the only way from a row into a statement. */
export type Constant = (value: Value) => string;

/** How one kind of database spells things. Names that are passed in are quoted already. */
export interface Dialect {
  quote(name: string): string;
  /** Whether a table's name goes into lower case unless `quote.identifiers` is set. */
  readonly foldsTableNames: boolean;
  /** Whether a column's name matches in any letter case. */
  readonly ignoresColumnCase: boolean;
  columnType(schema: Schema, isKey: boolean): string;
  constant(schema: Schema, columnType: string): Constant;
  /** What follows `DEFAULT`. */
  asDefault(constant: string): string;
  /** What stands between an insert's columns and its rows. */
  readonly valuesKeyword: string;
  onConflict(keys: readonly string[], others: readonly string[]): string;
  truncate(table: string): string;
}

/** One connection. */
export interface Database {
  open(): Promise<Dialect>;
  /** Undefined if there is no such table. */
  describe(table: string): Promise<TableDescription | undefined>;
  /**
   * Runs the statements in one transaction, and gives the number of rows that each found. The commit is sent only
   * after their answer, so a transaction that was given up on cannot commit later, on top of newer rows.
   * A guard runs first, and if it finds no row, nothing else does and the result is undefined.
   */
  transact(statements: readonly string[], guard?: string): Promise<number[] | undefined>;
  select(query: string): Promise<Record<string, unknown>[]>;
  close(): void;
}
