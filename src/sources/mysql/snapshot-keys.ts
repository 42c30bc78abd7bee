import type { KeyColumn } from '../../capture/snapshots/database.ts';
import { malformed } from '../../clients/mysql/errors.ts';
import { identifier, literal } from '../../clients/mysql/sql.ts';
import { dataTypeOf, type Kind } from './ddl/data-types.ts';
import type { Column, Table } from './ddl/shapes.ts';

export interface SortColumn extends KeyColumn {
  /** Gives a value's text, in the form that `literal` takes. */
  readonly select: string;
  readonly isInteger: boolean;
}

const INTEGERS: readonly Kind[] = ['boolean', 'tinyint', 'smallint', 'mediumint', 'int', 'bigint'];
/** They sort by their number, not by their text. */
const NUMBERED: readonly Kind[] = ['enum', 'set', 'bit', 'year'];
const BYTES: readonly Kind[] = ['binary', 'varbinary', 'blob'];

/** A quoted number would be compared as a double, which rounds a large one. */
function number(text: string): string {
  if (!/^-?[\d.]+(e[+-]?\d+)?$/.test(text)) throw malformed(`the key ${JSON.stringify(text)} is not a number`);
  return text;
}

/** `ddl` tells the collation, which decides the order of text. */
export function sortColumn({ name, typeName, optional, enumValues = [] }: Column, ddl: string): SortColumn {
  const sql = identifier(name);
  const kind = dataTypeOf(typeName)?.kind ?? 'text';
  const isInteger = INTEGERS.includes(kind);
  const collation = (line: string | undefined) =>
    /COLLATE[ =](\w+)|(?:CHARACTER SET |CHARSET=)(\w+)(?! COLLATE|\w)/
      .exec(line ?? '')
      ?.slice(1)
      .join('');
  const lines = ddl.split('\n');
  const own = lines.find((line) => line.startsWith(`  ${sql} `));
  const order = /char|text/.test(kind)
    ? (collation(own) ?? collation(lines.find((line) => line.startsWith(')'))))
    : enumValues.join('');
  const common = { name, sql, type: `${kind}${order ?? ''}`, isNullable: optional, isInteger };
  if (isInteger || kind === 'decimal') return { ...common, select: sql, literal: number };
  if (NUMBERED.includes(kind)) return { ...common, select: `CAST(${sql} AS UNSIGNED)`, literal: number };
  if (kind === 'float' || kind === 'double') {
    return { ...common, select: `${sql} * 1e0`, literal: (text) => number(text.includes('e') ? text : `${text}e0`) };
  }
  if (!BYTES.includes(kind)) return { ...common, select: sql, literal };
  return { ...common, select: `HEX(${sql})`, literal: (text) => `X'${Buffer.from(text, 'hex').toString('hex')}'` };
}

/** The key in whose order the rows lie, so that reading by it costs nothing. Empty if there is none. */
export function cursorKeyOf({ columns, key }: Table, ddl: string): SortColumn[] {
  const isClustered = /^\) ENGINE=InnoDB/m.test(ddl) && ddl.includes(`\n  PRIMARY KEY (${key.map(identifier)})`);
  if (!isClustered) return [];
  return key
    .flatMap((name) => columns.filter((column) => column.name === name))
    .map((column) => sortColumn(column, ddl));
}
