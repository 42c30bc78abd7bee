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

/** For a transaction after which the source lets go of its log: it must be on disk whatever the role's own setting. */
export const COMMIT_DURABLY =
  "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";
