import type { Schema } from '../../../src/model/schema.ts';
import type { Struct, Value } from '../../../src/model/value.ts';
import type { Constant, Dialect } from '../database.ts';
import { decimalSize, type Kind, kindOf, numberOf, sourceColumn } from '../kinds.ts';
import { fieldOf, textOf } from '../texts.ts';

const [MOST_DIGITS, MOST_SCALE, MOST_BITS, KEY_LENGTH] = [65, 30, 64, 255];

const TYPES: Readonly<Partial<Record<Kind, string>>> = {
  boolean: 'boolean',
  int8: 'tinyint',
  int16: 'smallint',
  int32: 'integer',
  int64: 'bigint',
  float: 'float',
  double: 'double',
  numeric: `decimal(${MOST_DIGITS},${MOST_SCALE})`,
  date: 'date',
  time: 'time(6)',
  zonedTime: 'time(6)',
  timestamp: 'datetime(6)',
  zonedTimestamp: 'datetime(6)',
  // A `time` ends at 838 hours.
  duration: 'bigint',
  point: 'point',
  geometry: 'geometry',
  geography: 'geometry',
};

function columnType(schema: Schema, isKey: boolean, isMariaDb: boolean): string {
  const kind = kindOf(schema);
  if (kind === 'decimal') {
    const { precision = MOST_DIGITS, scale } = decimalSize(schema);
    return `decimal(${Math.min(precision, MOST_DIGITS)},${Math.min(scale, MOST_SCALE)})`;
  }
  if (kind === 'bytes') return isKey ? `varbinary(${KEY_LENGTH})` : 'longblob';
  const bits = numberOf(schema.parameters?.length);
  if (kind === 'bits' && bits && bits <= MOST_BITS) return `bit(${bits})`;
  const plain = TYPES[kind];
  if (plain) return plain;
  const declared =
    sourceColumn(schema, 'type')?.toLowerCase() === 'varchar' && numberOf(sourceColumn(schema, 'length'));
  const length = declared && declared <= KEY_LENGTH ? declared : undefined;
  // The usual collations would take `a`, `A` and `a ` for one key.
  const exact = isMariaDb ? 'utf8mb4_nopad_bin' : 'utf8mb4_0900_bin';
  if (isKey) return `varchar(${length ?? KEY_LENGTH}) CHARACTER SET utf8mb4 COLLATE ${exact}`;
  if (kind === 'json' && !isMariaDb) return 'json';
  return `${length ? `varchar(${length})` : 'longtext'} CHARACTER SET utf8mb4`;
}

/** It means the same with `NO_BACKSLASH_ESCAPES` and without. */
function textConstant(text: string): string {
  if (/[\\\0]/.test(text)) return `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
  return `'${text.replaceAll("'", "''")}'`;
}

const HAS_SRID = 0x20;

function shapeConstant(value: Value): string {
  let wkb = fieldOf(value as Struct, 'wkb') as Buffer;
  // PostGIS puts the SRID after the type, and flags that in the type's highest byte.
  const flags = wkb[0] === 1 ? 4 : 1;
  if ((wkb[flags] ?? 0) & HAS_SRID) {
    wkb = Buffer.concat([wkb.subarray(0, 5), wkb.subarray(9)]);
    wkb[flags] = (wkb[flags] ?? 0) & ~HAS_SRID;
  }
  return `ST_GeomFromWKB(X'${wkb.toString('hex')}', ${Number(fieldOf(value as Struct, 'srid'))})`;
}

function constant(schema: Schema, type: string): Constant {
  const kind = kindOf(schema);
  if (kind === 'bytes') return (value) => `X'${(value as Buffer).toString('hex')}'`;
  if (kind === 'point' || kind === 'geometry' || kind === 'geography') return shapeConstant;
  if (kind === 'zonedTime') return (value) => textConstant((value as string).replace(/Z$/, ''));
  const isNumeric = /^(bool|bit|(tiny|small|medium|big)?int|decimal|float|double|year)/.test(type);
  const text = kind === 'duration' && isNumeric ? String : textOf(schema);
  if (kind === 'bits' && isNumeric) return (value) => `b'${text(value)}'`;
  if (!isNumeric) return (value) => textConstant(text(value));
  // In quotes, a key would be compared as a double, and could match its neighbours.
  return (value) => {
    const digits = kind === 'float' ? String(Math.fround(value as number)) : text(value);
    return /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(digits) ? digits : textConstant(digits);
  };
}

export function mySqlDialect(isMariaDb: boolean): Dialect {
  return {
    quote: (name) => `\`${name.replaceAll('`', '``')}\``,
    foldsTableNames: false,
    ignoresColumnCase: true,
    columnType: (schema, isKey) => columnType(schema, isKey, isMariaDb),
    constant,
    // MariaDB stores a default by printing it, and forgets to escape text that was given in hexadecimal.
    asDefault: (text) => `(${text.replace(/^_utf8mb4 (.*)/, 'CONVERT($1 USING utf8mb4)')})`,
    valuesKeyword: 'VALUES',
    onConflict: (keys, others) =>
      `ON DUPLICATE KEY UPDATE ${[...keys, ...others].map((name) => `${name} = VALUES(${name})`)}`,
    // TRUNCATE would commit the half of a batch.
    truncate: (table) => `DELETE FROM ${table}`,
  };
}
