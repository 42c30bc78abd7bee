import { required } from '../../src/model/schema.ts';
import type { StateChange } from '../sink.ts';
import type { Database, Dialect } from './database.ts';

const TEXT = required('string');
/** Stands for no state, so that the first commit has a row to lock like any other. */
const NONE = '';

/** The table in which exactly-once delivery keeps its states, by name. */
export class StateTable {
  readonly #database: Database;
  readonly #dialect: Dialect;
  readonly #table: string;
  readonly #text: (text: string) => string;

  constructor(database: Database, dialect: Dialect, name: string) {
    this.#database = database;
    this.#dialect = dialect;
    this.#table = name.split('.').map(dialect.quote).join('.');
    this.#text = dialect.constant(TEXT, 'text');
  }

  /** Creates the table if it is missing. That cannot wait for the records' transaction, which on MariaDB it would commit. */
  async read(name: string): Promise<string | undefined> {
    if (!(await this.#database.describe(this.#table))) {
      const { columnType } = this.#dialect;
      const columns = `name ${columnType(TEXT, true)} PRIMARY KEY, state ${columnType(TEXT, false)} NOT NULL`;
      await this.#database.transact([`CREATE TABLE IF NOT EXISTS ${this.#table} (${columns})`]);
    }
    const [row] = await this.#database.select(`SELECT state FROM ${this.#table} WHERE name = ${this.#text(name)}`);
    return String(row?.state ?? NONE) || undefined;
  }

  /** The statement that makes the change, and finds no row if the state is not the expected one. */
  async guardFor({ name, expected, next }: StateChange): Promise<string> {
    const text = this.#text;
    if (expected === undefined) {
      const insert = `INSERT INTO ${this.#table} (name, state) VALUES (${text(name)}, ${text(NONE)})`;
      await this.#database.transact([`${insert} ${this.#dialect.onConflict(['name'], [])}`]);
    }
    const condition = `name = ${text(name)} AND state = ${text(expected ?? NONE)}`;
    return `UPDATE ${this.#table} SET state = ${text(next)} WHERE ${condition}`;
  }
}
