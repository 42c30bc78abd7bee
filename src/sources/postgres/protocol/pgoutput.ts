import type { Int64 } from '../../../model/value.ts';
import { type Cell, type Cursor, malformed, UNCHANGED } from './cursor.ts';
import { POSTGRES_EPOCH_MICROS } from './messages.ts';

// Version 1 of https://www.postgresql.org/docs/current/protocol-logicalrep-message-formats.html

export interface RelationColumn {
  readonly name: string;
  readonly typeOid: number;
  readonly modifier: number;
  /** Whether it is part of the replica identity. */
  readonly isIdentity: boolean;
}

export interface Relation {
  readonly kind: 'relation';
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  /** `d`efault, `n`othing, `f`ull or `i`ndex. */
  readonly identity: string;
  readonly columns: readonly RelationColumn[];
}

export interface RowChange {
  readonly kind: 'insert' | 'update' | 'delete';
  readonly lsn: Int64;
  readonly oid: number;
  readonly old: readonly Cell[] | undefined;
  /** Otherwise `old` holds the identity's columns only, and null elsewhere. */
  readonly oldIsWhole: boolean;
  readonly cells: readonly Cell[] | undefined;
}

export interface Truncate {
  readonly kind: 'truncate';
  readonly lsn: Int64;
  readonly oids: readonly number[];
}

export interface LogicalMessage {
  readonly kind: 'message';
  readonly lsn: Int64;
  readonly isTransactional: boolean;
  readonly prefix: string;
  readonly content: Buffer;
}

export interface Begin {
  readonly kind: 'begin';
  readonly lsn: Int64;
  readonly commitLsn: Int64;
  readonly timeMicros: number;
  readonly xid: number;
}

export type Change = RowChange | Truncate | LogicalMessage;

export type StreamMessage =
  | Change
  | Relation
  | Begin
  | { readonly kind: 'commit'; readonly endLsn: Int64 }
  | { readonly kind: 'origin'; readonly name: string; readonly originLsn: Int64 }
  | { readonly kind: 'type'; readonly oid: number; readonly name: string }
  | { readonly kind: 'keepalive'; readonly endLsn: Int64; readonly wantsReply: boolean };

/** Reads the body of one CopyData message. What is not understood is an error, since it might hold rows. */
export function readStreamMessage(body: Cursor): StreamMessage {
  const wrapper = letter(body);
  const lsn = body.uint64();
  if (wrapper === 'k') {
    body.skip(8);
    return { kind: 'keepalive', endLsn: lsn, wantsReply: body.byte() === 1 };
  }
  if (wrapper !== 'w') throw malformed(`unknown replication message ${JSON.stringify(wrapper)}`);
  body.skip(16);
  const message = readPgoutput(body, lsn);
  if (body.remaining > 0) throw malformed('it is longer than its fields');
  return message;
}

function readPgoutput(body: Cursor, lsn: Int64): StreamMessage {
  const type = letter(body);
  switch (type) {
    case 'I':
      return readRowChange(body, 'insert', lsn);
    case 'U':
      return readRowChange(body, 'update', lsn);
    case 'D':
      return readRowChange(body, 'delete', lsn);
    case 'B':
      return { kind: 'begin', lsn, commitLsn: body.uint64(), timeMicros: readTime(body), xid: body.uint32() };
    case 'C': {
      body.skip(9);
      const endLsn = body.uint64();
      body.skip(8);
      return { kind: 'commit', endLsn };
    }
    case 'R':
      return readRelation(body);
    case 'Y': {
      const oid = body.uint32();
      body.name();
      return { kind: 'type', oid, name: body.name() };
    }
    case 'O':
      return { kind: 'origin', originLsn: body.uint64(), name: body.name() };
    case 'T': {
      const oids: number[] = [];
      const count = body.uint32();
      body.skip(1);
      while (oids.length < count) oids.push(body.uint32());
      return { kind: 'truncate', lsn, oids };
    }
    case 'M': {
      const isTransactional = (body.byte() & 1) === 1;
      const ownLsn = body.uint64();
      return { kind: 'message', lsn: ownLsn, isTransactional, prefix: body.name(), content: body.copy(body.int32()) };
    }
    default:
      throw malformed(`unknown pgoutput message ${JSON.stringify(type)}`);
  }
}

function readRelation(body: Cursor): Relation {
  const oid = body.uint32();
  const schema = body.name() || 'pg_catalog';
  const name = body.name();
  const identity = letter(body);
  const columns = Array.from({ length: body.uint16() }, () => ({
    isIdentity: (body.byte() & 1) === 1,
    name: body.name(),
    typeOid: body.uint32(),
    modifier: body.int32(),
  }));
  return { kind: 'relation', oid, schema, name, identity, columns };
}

/** The table, then `K` or `O` with the old row if there is one, then `N` with the new row if there is one. */
function readRowChange(body: Cursor, kind: RowChange['kind'], lsn: Int64): RowChange {
  const oid = body.uint32();
  let part = letter(body);
  const oldIsWhole = part === 'O';
  const old = kind !== 'insert' && (oldIsWhole || part === 'K') ? readTuple(body) : undefined;
  if (kind === 'delete' && old) return { kind, lsn, oid, old, oldIsWhole, cells: undefined };
  if (old) part = letter(body);
  if (kind === 'delete' || part !== 'N') throw malformed(`a change lacks its row`);
  return { kind, lsn, oid, old, oldIsWhole, cells: readTuple(body) };
}

function readTuple(body: Cursor): Cell[] {
  const cells = new Array<Cell>(body.uint16());
  for (let index = 0; index < cells.length; index++) {
    const form = letter(body);
    if (form === 't') cells[index] = body.text(body.int32());
    else if (form === 'n') cells[index] = null;
    else if (form === 'u') cells[index] = UNCHANGED;
    else throw malformed(`unknown form of column ${JSON.stringify(form)}`);
  }
  return cells;
}

function readTime(body: Cursor): number {
  return body.int32() * 2 ** 32 + body.uint32() + POSTGRES_EPOCH_MICROS;
}

function letter(body: Cursor): string {
  return String.fromCharCode(body.byte());
}
