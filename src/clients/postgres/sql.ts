import type { TableId } from '../../model/table.ts';

/** The one way a name goes into SQL or a replication command. */
export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Sessions pin `standard_conforming_strings`, so a backslash is an ordinary character. */
export function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

export function qualified({ schema, name }: TableId): string {
  return `${identifier(schema)}.${identifier(name)}`;
}
