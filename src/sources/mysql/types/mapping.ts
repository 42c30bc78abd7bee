import { Cursor } from '../../../clients/mysql/cursor.ts';
import type { Schema } from '../../../model/schema.ts';
import type { Value } from '../../../model/value.ts';
import { inflate } from '../protocol/compression.ts';
import type { Stored } from '../protocol/table-map.ts';

/** Takes one value from a row of the binlog. It passes all of the value's bytes, even if it then throws. */
export type Reader = (row: Cursor) => Value;

export type Decode = (bytes: Buffer, start: number, end: number) => Value;

/** How one column appears in events. A null from either decoder stands for a zero date. */
export interface TypeMapping {
  readonly schema: Schema;
  readonly zero: Value;
  /** Reads a cell of a query's result, or a default. */
  readonly parse: Decode;
  /** Undefined if a column of this type is not stored in that way. */
  readonly reader: (stored: Stored) => Reader | undefined;
  /** What to select, where the column itself would be printed with too few digits. */
  readonly select?: ((column: string) => string) | undefined;
  /** Stands for a value that the binlog left out. Not every type has room for one. */
  readonly placeholder?: ((bytes: Buffer) => Value) | undefined;
}

export function fromText(parse: (text: string) => Value): Decode {
  return (bytes, start, end) => parse(bytes.toString('latin1', start, end));
}

export function withValues(mapping: TypeMapping, convert: (value: Value) => Value): TypeMapping {
  return {
    ...mapping,
    parse: (bytes, start, end) => convert(mapping.parse(bytes, start, end)),
    reader(stored) {
      const read = mapping.reader(stored);
      return read && ((row) => convert(read(row)));
    },
  };
}

/** For the formats that are a length and then that many bytes. */
export function sizedReader({ format, size }: Stored, decode: Decode): Reader | undefined {
  const isShort = ['string', 'varchar', 'compressedVarchar'].includes(format);
  if (!isShort && !['blob', 'compressedBlob', 'json', 'geometry'].includes(format)) return undefined;
  const lengthBytes = isShort ? (size > 255 ? 2 : 1) : size;
  if (!format.startsWith('compressed')) return (row) => decode(row.bytes, row.skip(row.uint(lengthBytes)), row.at);
  return (row) => {
    const bytes = inflate(new Cursor(row.slice(row.uint(lengthBytes))));
    return decode(bytes, 0, bytes.length);
  };
}

/** The binlog drops the zero bytes at the end of a value of fixed size. */
export function padded(bytes: Buffer, size: number): Buffer {
  return bytes.length < size ? Buffer.concat([bytes], size) : bytes;
}
