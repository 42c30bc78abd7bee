import { qualified } from '../../../clients/mysql/sql.ts';
import type { TableId } from '../../../model/table.ts';
import { Alteration } from './alter-table.ts';
import { readTable } from './create-table.ts';
import { readKey, withKey } from './draft.ts';
import { type Options, readOptions } from './options.ts';
import type { Shapes, Table } from './shapes.ts';
import { DdlError, type Dialect, Tokens } from './tokens.ts';

export interface Statement {
  readonly sql: string;
  /** The session's current database. */
  readonly database: string;
  readonly dialect: Dialect;
  /** The session's `character_set_server`, if it is known. */
  readonly serverCharset?: string | undefined;
}

export interface TableChange {
  readonly type: 'CREATE' | 'ALTER' | 'DROP';
  readonly id: TableId;
  readonly previousId?: TableId | undefined;
  readonly table?: Table | undefined;
}

/** One record of the schema history, and one schema change event. */
export interface SchemaChange {
  readonly database: string;
  readonly ddl: string;
  readonly change?: TableChange;
  /** Set for a statement that is about a database as a whole. */
  readonly isOnDatabase?: boolean;
}

export interface Outcome {
  readonly changes: SchemaChange[];
  /** Tables whose shape is no longer known, and why. */
  readonly lost: { readonly id: TableId; readonly reason: string }[];
  truncated?: TableId;
  /** A table that gained or lost rows which the binlog does not show. */
  moved?: TableId;
  /** Set for a statement that changes rows: the tables that it may write to. */
  written?: TableId[];
}

/** Statements that Debezium neither records nor announces. */
const QUIET = ['GRANT', 'REVOKE', 'ANALYZE', 'OPTIMIZE', 'REPAIR', 'FLUSH PRIVILEGES', 'FLUSH RELAY', 'SET PASSWORD'];
const QUIET_OBJECTS = ['TEMPORARY', 'USER', 'ROLE', 'VIEW', 'FUNCTION', 'PROCEDURE', 'TRIGGER'];
const WRITING = ['INSERT', 'REPLACE', 'UPDATE', 'DELETE', 'LOAD', 'SELECT', 'DO', 'CALL', 'WITH'];
const UNKNOWN = 'its earlier shape is not in the schema history';

/** Applies one statement to the shapes. What cannot be followed never throws: the table is reported as lost. */
export function follow(shapes: Shapes, statement: Statement): Outcome {
  return new Follower(shapes, statement).run();
}

class Follower {
  readonly #shapes: Shapes;
  readonly #statement: Statement;
  readonly #tokens: Tokens;
  readonly #outcome: Outcome = { changes: [], lost: [] };
  #start = 0;

  constructor(shapes: Shapes, statement: Statement) {
    this.#shapes = shapes;
    this.#statement = statement;
    this.#tokens = new Tokens(statement.sql, statement.dialect);
  }

  run(): Outcome {
    const { database, sql } = this.#statement;
    const { changes } = this.#outcome;
    let isAnnounced = true;
    try {
      isAnnounced = this.#read();
    } catch (error) {
      // No table has been named yet. The binlog's own description of each table is still checked against its shape.
      if (!(error instanceof DdlError)) throw error;
    }
    if (isAnnounced && changes.length === 0) changes.push({ database, ddl: sql.trim() });
    return this.#outcome;
  }

  /** Returns whether the statement belongs in the history. */
  #read(): boolean {
    const tokens = this.#tokens;
    if (tokens.take('SET STATEMENT')) while (!tokens.take('FOR')) tokens.skip();
    this.#start = tokens.index;
    if (tokens.isAtEnd || tokens.is(...QUIET, 'RENAME USER')) return false;
    if (tokens.is(...WRITING)) {
      this.#outcome.written = [];
      this.#readWritten(this.#outcome.written);
      return false;
    }
    const verb = tokens.take('CREATE', 'ALTER', 'DROP', 'RENAME', 'TRUNCATE', 'USE', 'SET');
    if (verb === 'TRUNCATE') {
      tokens.take('TABLE');
      this.#outcome.truncated = this.#readId();
      return false;
    }
    if (verb === 'USE') this.#onDatabase(tokens.name());
    else if (verb === 'SET') this.#set();
    else if (verb) return this.#readObject(verb);
    return true;
  }

  #readObject(verb: string): boolean {
    const tokens = this.#tokens;
    const replaces = tokens.take('OR REPLACE') !== undefined;
    while (tokens.take('ONLINE', 'OFFLINE', 'IGNORE', 'AGGREGATE'));
    if (tokens.is('ALGORITHM', 'DEFINER', 'SQL SECURITY')) {
      while (!tokens.is(...QUIET_OBJECTS, 'EVENT', 'PACKAGE')) tokens.skip();
    }
    if (tokens.is(...QUIET_OBJECTS)) return false;
    const object = tokens.take('TABLE', 'TABLES', 'DATABASE', 'SCHEMA', 'UNIQUE INDEX', 'INDEX');
    const isLenient = tokens.take('IF EXISTS', 'IF NOT EXISTS') !== undefined;
    if (object === 'DATABASE' || object === 'SCHEMA') this.#database(verb, replaces, isLenient);
    else if (object === 'UNIQUE INDEX' || object === 'INDEX') this.#index(verb, object === 'UNIQUE INDEX');
    else if (object && verb === 'CREATE') this.#create(isLenient);
    else if (object && verb === 'ALTER') this.#alter(isLenient);
    else if (object && verb === 'DROP') this.#drop();
    else if (object) this.#rename(isLenient);
    return true;
  }

  #set(): void {
    const tokens = this.#tokens;
    if (!tokens.take('CHARACTER_SET_SERVER =')) return;
    this.#shapes.serverCharset = tokens.name().toLowerCase();
    this.#onDatabase('');
  }

  #database(verb: string, replaces: boolean, isLenient: boolean): void {
    const [tokens, shapes] = [this.#tokens, this.#shapes];
    const isUnnamed = verb === 'ALTER' && tokens.is('DEFAULT', 'CHARACTER', 'CHARSET', 'COLLATE', 'COMMENT');
    const name = shapes.stored(isUnnamed ? this.#statement.database : tokens.name());
    const options: Options = {};
    readOptions(tokens, options);
    if (verb === 'DROP' || replaces) shapes.dropDatabase(name);
    const { charset = 'default' } = options;
    if (verb === 'CREATE' ? !(isLenient && shapes.hasDatabase(name)) : options.charset) {
      shapes.setDatabase(
        name,
        charset === 'default' ? (this.#statement.serverCharset ?? shapes.serverCharset) : charset,
      );
    }
    if (verb !== 'ALTER') this.#onDatabase(name);
  }

  #create(isLenient: boolean): void {
    const [tokens, shapes] = [this.#tokens, this.#shapes];
    const id = this.#readId();
    if (isLenient && shapes.get(id)) return;
    this.#define({ type: 'CREATE', id }, () => {
      if (!tokens.take('LIKE', '( LIKE')) return readTable(tokens, id, shapes.charsetOf(id.schema));
      return { ...this.#known(this.#readId()), id };
    });
  }

  #alter(isLenient: boolean): void {
    const shapes = this.#shapes;
    const id = this.#readId();
    if (isLenient && !shapes.get(id)) return;
    this.#skipWait();
    const alteration = new Alteration(this.#tokens, () => this.#readId());
    const table = attempt(() => {
      alteration.read();
      return alteration.apply(this.#known(id), shapes.charsetOf(id.schema));
    });
    const { newId, splitOff, movesRows } = alteration;
    if (movesRows) this.#outcome.moved = id;
    this.#settle({ type: 'ALTER', id: newId ?? id, previousId: newId && id }, table);
    if (splitOff) this.#define({ type: 'CREATE', id: splitOff }, () => ({ ...this.#known(id), id: splitOff }));
  }

  #index(verb: string, isUnique: boolean): void {
    const tokens = this.#tokens;
    const dropsKey = verb === 'DROP' && tokens.name().toUpperCase() === 'PRIMARY';
    if (!isUnique && !dropsKey) return;
    while (!tokens.take('ON')) tokens.skip();
    const old = this.#shapes.get(this.#readId());
    if (!old) return;
    const table = dropsKey ? { ...old, key: [] } : withKey(old, readKey(tokens, false));
    const isChanged = dropsKey || old.key.length === 0 || Boolean(table.mayHaveHashes) !== Boolean(old.mayHaveHashes);
    if (isChanged) this.#settle({ type: 'ALTER', id: old.id }, table);
  }

  #drop(): void {
    const opening = this.#opening();
    const ids = this.#tokens.list(() => this.#readId());
    const ending = this.#tokens.is('RESTRICT', 'CASCADE') ? ` ${this.#tokens.next().text}` : '';
    for (const id of ids) {
      this.#shapes.delete(id);
      const ddl = opening + qualified(id) + ending;
      this.#outcome.changes.push({ database: id.schema, ddl, change: { type: 'DROP', id } });
    }
  }

  #rename(isLenient: boolean): void {
    const tokens = this.#tokens;
    const opening = this.#opening();
    tokens.list(() => {
      const start = tokens.index;
      const previousId = this.#readId();
      this.#skipWait();
      tokens.expect('TO');
      const id = this.#readId();
      const table = this.#shapes.get(previousId);
      if (!table && isLenient) return;
      // A view can be renamed in the same way, so nothing is amiss until rows come under the new name.
      if (!table) return this.#shapes.delete(id);
      this.#settle({ type: 'ALTER', id, previousId }, { ...table, id }, opening + tokens.textFrom(start));
    });
  }

  #readWritten(written: TableId[]): void {
    const tokens = this.#tokens;
    if (tokens.take('INSERT', 'REPLACE')) {
      while (tokens.take('LOW_PRIORITY', 'DELAYED', 'HIGH_PRIORITY', 'IGNORE', 'INTO'));
      return void written.push(this.#readId());
    }
    if (tokens.take('LOAD')) {
      while (!tokens.take('INTO TABLE')) tokens.skip();
      return void written.push(this.#readId());
    }
    while (!tokens.isAtEnd && !tokens.is('SET', 'WHERE')) {
      if (/word|name/.test(tokens.peek().kind)) written.push(this.#readId());
      else tokens.next();
    }
  }

  #define(change: TableChange, make: () => Table): void {
    this.#settle(change, attempt(make));
  }

  #settle(change: TableChange, table: Table | DdlError, ddl = this.#text()): void {
    const { id, previousId } = change;
    if (previousId) this.#shapes.delete(previousId);
    if (table instanceof DdlError) {
      this.#shapes.delete(id);
      this.#outcome.lost.push({ id, reason: table.message });
      return;
    }
    this.#shapes.set(table);
    this.#outcome.changes.push({ database: id.schema, ddl, change: { ...change, table } });
  }

  #known(id: TableId): Table {
    const table = this.#shapes.get(id);
    if (!table) throw new DdlError(UNKNOWN);
    return table;
  }

  #onDatabase(database: string): void {
    this.#outcome.changes.push({ database, ddl: this.#text(), isOnDatabase: true });
  }

  #readId(): TableId {
    const tokens = this.#tokens;
    tokens.take('.');
    const first = this.#shapes.stored(tokens.name());
    if (!tokens.take('.')) return { schema: this.#statement.database, name: first };
    return { schema: first, name: tokens.take('*') ?? this.#shapes.stored(tokens.name()) };
  }

  #skipWait(): void {
    if (this.#tokens.take('WAIT', 'NOWAIT') === 'WAIT') this.#tokens.next();
  }

  /** The statement up to the next token. */
  #opening(): string {
    const tokens = this.#tokens;
    return tokens.sql.slice(tokens.peek(this.#start - tokens.index).start, tokens.peek().start);
  }

  /** The statement without the comments around it. */
  #text(): string {
    const tokens = this.#tokens;
    while (!tokens.isAtEnd) tokens.next();
    const text = tokens.textFrom(this.#start);
    // Cut inside a version comment, it could not be read again.
    return /\/\*M?!/.test(tokens.sql) ? tokens.sql.trim() : text;
  }
}

function attempt(make: () => Table): Table | DdlError {
  try {
    return make();
  } catch (error) {
    if (error instanceof DdlError) return error;
    throw error;
  }
}
