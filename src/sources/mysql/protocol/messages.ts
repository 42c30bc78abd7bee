import type { Cursor } from '../../../clients/mysql/cursor.ts';
import { MySqlGtids } from '../gtids.ts';

// https://dev.mysql.com/doc/dev/mysql-server/latest/page_protocol_replication.html

export type Command = readonly [code: number, payload: Buffer];

const SEND_ANNOTATE_ROWS = 2;
const THROUGH_GTID = 4;
export const FIRST_POSITION = 4;

/** MariaDB ignores the file and position if the session has set `@slave_connect_state`. */
export function dumpFrom(serverId: number, file: string, pos: number, annotated: boolean): Command {
  const flags = annotated ? SEND_ANNOTATE_ROWS : 0;
  return [0x12, Buffer.concat([uint(pos, 4), uint(flags, 2), uint(serverId, 4), Buffer.from(file)])];
}

/** Asks MySQL for every transaction that is not in the set. */
export function dumpAllBut(serverId: number, gtids: MySqlGtids): Command {
  const sources = [...gtids.ranges].filter(([source]) => !source.includes(':'));
  const set = Buffer.concat([
    uint(sources.length, 8),
    ...sources.flatMap(([uuid, ranges]) => [
      Buffer.from(uuid.replaceAll('-', ''), 'hex'),
      uint(ranges.length, 8),
      ...ranges.flatMap(([first, last]) => [uint(first, 8), uint(last + 1, 8)]),
    ]),
  ]);
  const noFile = [uint(0, 4), uint(FIRST_POSITION, 8)];
  return [0x1e, Buffer.concat([uint(THROUGH_GTID, 2), uint(serverId, 4), ...noFile, uint(set.length, 4), set])];
}

/** The layout that `dumpAllBut` writes. Undefined for the newer one, which has tags. */
export function readGtidSet(body: Cursor): MySqlGtids | undefined {
  let set = new MySqlGtids();
  const sources = body.uint(6);
  if (body.uint(2) !== 0) return undefined;
  for (let source = 0; source < sources; source++) {
    const uuid = readUuid(body);
    for (let ranges = Number(body.uint64()); ranges > 0; ranges--) {
      set = set.withRange(uuid, [Number(body.uint64()), Number(body.uint64()) - 1]);
    }
  }
  return set;
}

export function readUuid(body: Cursor): string {
  const hex = body.bytes.toString('hex', body.skip(16), body.at);
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

function uint(value: number, size: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes.subarray(0, size);
}
