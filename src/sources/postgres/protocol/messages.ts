import { ServerError } from '../../../clients/postgres/errors.ts';
import type { Int64 } from '../../../model/value.ts';
import type { Cell, Cursor } from './cursor.ts';

// https://www.postgresql.org/docs/current/protocol-message-formats.html

const code = (letter: string) => letter.charCodeAt(0);

export const COPY_BOTH = code('W');
export const COPY_DATA = code('d');
export const COPY_DONE = code('c');
export const COMMAND_COMPLETE = code('C');
export const DATA_ROW = code('D');
export const ERROR = code('E');
export const NOTICE = code('N');
export const READY = code('Z');
export const ROW_DESCRIPTION = code('T');

/** Postgres counts microseconds from the year 2000. */
export const POSTGRES_EPOCH_MICROS = 946_684_800_000_000;

function message(type: string, ...parts: readonly (string | Buffer)[]): Buffer {
  const whole = Buffer.concat([Buffer.from(`${type}\0\0\0\0`), ...parts.map((part) => Buffer.from(part))]);
  whole.writeInt32BE(whole.length - 1, 1);
  return whole;
}

export function simpleQuery(sql: string): Buffer {
  return message('Q', sql, '\0');
}

/** Parse, Bind, Describe, Execute and Sync: unlike a simple query, this takes exactly one statement. */
export function singleStatement(sql: string): Buffer {
  return Buffer.concat([
    message('P', '\0', sql, '\0', Buffer.alloc(2)),
    message('B', '\0\0', Buffer.alloc(6)),
    message('D', 'P\0'),
    message('E', '\0', Buffer.alloc(4)),
    message('S'),
  ]);
}

/** `r`, then the positions received, flushed and applied, the time, and whether to answer. */
export function statusUpdate(received: Int64, flushed: Int64, wantsReply: boolean): Buffer {
  const numbers = Buffer.alloc(33);
  const now = Date.now() * 1000 - POSTGRES_EPOCH_MICROS;
  for (const [index, value] of [received, flushed, flushed, now].entries()) {
    numbers.writeBigUInt64BE(BigInt(value), index * 8);
  }
  numbers[32] = Number(wantsReply);
  return message('d', 'r', numbers);
}

export function copyDone(): Buffer {
  return message('c');
}

export function readError(body: Cursor): ServerError {
  const fields = new Map<string, string>();
  for (let field = body.byte(); field !== 0; field = body.byte()) fields.set(String.fromCharCode(field), body.name());
  return new ServerError(fields.get('C') ?? 'XX000', fields.get('M') ?? 'no reason given');
}

export function readColumnNames(body: Cursor): string[] {
  return Array.from({ length: body.uint16() }, () => {
    const name = body.name();
    body.skip(18);
    return name;
  });
}

export function readDataRow(body: Cursor): Cell[] {
  const cells = new Array<Cell>(body.uint16());
  for (let index = 0; index < cells.length; index++) {
    const length = body.int32();
    cells[index] = length === -1 ? null : body.text(length);
  }
  return cells;
}
