import { type Int64, toInt64 } from '../../model/value.ts';

/** Reads `16/B374D848`. */
export function parseLsn(text: string): Int64 {
  const [high = '', low = ''] = text.split('/');
  return toInt64(BigInt(`0x${high}${low.padStart(8, '0')}`));
}

export function showLsn(lsn: Int64): string {
  const wide = BigInt(lsn);
  return `${(wide >> 32n).toString(16)}/${(wide & 0xffffffffn).toString(16)}`.toUpperCase();
}

export function laterOf(a: Int64, b: Int64): Int64 {
  return a > b ? a : b;
}

/** Transaction ids are 32 bits wide and wrap around. */
export function xidPrecedes(xid: number, other: number): boolean {
  return ((xid - other) | 0) < 0;
}

export interface XidSnapshot {
  readonly xmin: number;
  readonly xmax: number;
  readonly running: readonly number[];
}

/** For a top-level transaction. */
export function hasEnded(xid: number, { xmax, running }: XidSnapshot): boolean {
  return xidPrecedes(xid, xmax) && !running.includes(xid);
}

/** Reads what `txid_current_snapshot()` prints, without the epochs. */
export function parseXidSnapshot(text: string): XidSnapshot {
  const [xmin = 0, xmax = 0, ...running] = (text.match(/\d+/g) ?? []).map((xid) =>
    Number(BigInt.asUintN(32, BigInt(xid))),
  );
  return { xmin, xmax, running };
}
