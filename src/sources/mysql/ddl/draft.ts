import type { Declaration } from './columns.ts';
import { dataTypeOf, hasCharset } from './data-types.ts';
import { type Column, sameName, type Table } from './shapes.ts';
import type { Tokens } from './tokens.ts';

/** A primary or unique key. An expression among its parts is undefined. */
export interface Key {
  readonly isPrimary: boolean;
  readonly parts: readonly (string | undefined)[];
  readonly usesHash?: boolean;
  /** Debezium takes a unique column for the key even if it may be NULL. */
  readonly isInline?: boolean;
}

/** MyISAM's limit, in characters of four bytes. */
const LONGEST_PLAIN_KEY = 250;
const OTHER_CONSTRAINTS = ['INDEX', 'KEY', 'FULLTEXT', 'SPATIAL', 'FOREIGN', 'CHECK', 'PERIOD FOR', 'PERIOD IF'];

export function isAtConstraint(tokens: Tokens): boolean {
  if (tokens.is('VECTOR')) return tokens.is('VECTOR INDEX', 'VECTOR KEY', 'VECTOR (');
  return tokens.is('CONSTRAINT', 'PRIMARY', 'UNIQUE', ...OTHER_CONSTRAINTS);
}

/** Reads an index or a constraint. Undefined unless it makes rows unique. */
export function readConstraint(tokens: Tokens): Key | undefined {
  if (tokens.take('CONSTRAINT')) {
    tokens.take('IF NOT EXISTS');
    if (!tokens.is('PRIMARY', 'UNIQUE', 'FOREIGN', 'CHECK')) tokens.name();
  }
  const kind = tokens.take('PRIMARY', 'UNIQUE');
  if (kind) return readKey(tokens, kind === 'PRIMARY');
  tokens.skipItem();
  return undefined;
}

export function readKey(tokens: Tokens, isPrimary: boolean): Key {
  const start = tokens.index;
  while (!tokens.take('(')) tokens.next();
  const parts = tokens.list(() => {
    const name = tokens.is('(') ? undefined : tokens.name();
    tokens.skipItem();
    return name;
  });
  tokens.expect(')');
  tokens.skipItem();
  return { isPrimary, parts, usesHash: /\bUSING\s+HASH\b/i.test(tokens.textFrom(start)) };
}

export function inlineKey({ column, key }: Declaration): Key[] {
  return key ? [{ isPrimary: key === 'primary', parts: [column.name], isInline: true }] : [];
}

export function withCharset(column: Column, charset: string): Column {
  return hasCharset(column) ? { ...column, charsetName: column.charsetName ?? charset } : column;
}

/** A table without a primary key gets its first unique one that holds no NULL. */
export function withKey(table: Table, { isPrimary, parts, usesHash, isInline }: Key): Table {
  const columns = parts.flatMap((part) => table.columns.find(({ name }) => sameName(name, part ?? '')) ?? []);
  const key = columns.map(({ name }) => name);
  if (isPrimary) {
    const required = table.columns.map((column) =>
      columns.includes(column) ? { ...column, optional: false } : column,
    );
    return { ...table, key, columns: required };
  }
  const isUsable = columns.length === parts.length && (isInline || !columns.some(({ optional }) => optional));
  const length = columns.reduce((sum, column) => sum + keyLength(column), 0);
  return {
    ...table,
    key: table.key.length === 0 && isUsable ? key : table.key,
    mayHaveHashes: table.mayHaveHashes || usesHash || length > LONGEST_PLAIN_KEY,
  };
}

function keyLength({ typeName, length = 8 }: Column): number {
  return ['text', 'blob', 'json', 'geometry'].includes(dataTypeOf(typeName)?.kind ?? '') ? Infinity : length;
}

/** `isVersioned` is what the table's options say. */
export function rowEndOf(declarations: readonly Declaration[], isVersioned: boolean | undefined): string | undefined {
  const named = declarations.find(({ isRowEnd }) => isRowEnd)?.column.name;
  return named ?? (isVersioned || declarations.some((declaration) => declaration.isVersioned) ? '' : undefined);
}
