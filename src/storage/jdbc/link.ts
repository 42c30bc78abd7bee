export type Query = (
  sql: string,
  values?: readonly (string | number)[],
) => Promise<readonly Readonly<Record<string, string | null | undefined>>[]>;

/** One connection to the database that holds a store's table. */
export interface Link {
  /** `?` stands for a value. */
  readonly query: Query;
  /** In a transaction: makes the table unless it is there. Returns false if a rehearsal could not undo that. */
  ensureTable(name: string, create: string, isRehearsal: boolean): Promise<boolean>;
  /** Starts a transaction whose commit is durable. */
  begin(): Promise<void>;
}

export interface Driver<Endpoint> {
  /** `onCut` is given the function that ends the connection, before that is made. */
  open(endpoint: Endpoint, doing: string, onCut: (cut: () => void) => void): Promise<Link>;
  /** Gives a `FatalError` or a `PassingError`. */
  explain(error: unknown, doing: string): Error;
}

export function withValues(sql: string, valueAt: (index: number) => string): string {
  let index = 0;
  return sql.replace(/'[^']*'|"[^"]*"|`[^`]*`|\?/g, (found) => (found === '?' ? valueAt(index++) : found));
}
