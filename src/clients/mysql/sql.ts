import type { TableId } from '../../model/table.ts';

export function identifier(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

export function qualified({ schema, name }: TableId): string {
  return `${identifier(schema)}.${identifier(name)}`;
}

/** Written in hexadecimal, which no `sql_mode` reads in another way. */
export function literal(text: string): string {
  return `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
}
