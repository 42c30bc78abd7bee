/** What an offset store keeps for one source, in Debezium's layout: a flat object with exact integers. */
export type Offset = Readonly<Record<string, string | number | bigint | boolean | null>>;

/** A place in a source's log from which it can resume. One is made per change, so the offset is built only on demand. */
export interface Position {
  toOffset(): Offset;
}
