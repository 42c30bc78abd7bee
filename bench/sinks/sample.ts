/** The last row of the sample. */
export const LAST = 'the end of the sample';

export const TABLE = `CREATE TABLE t (id int PRIMARY KEY, name text, email text, amount numeric(12,2), quantity int,
  active boolean, made timestamptz DEFAULT '2026-01-02 03:04:05.678+00', note text)`;

export const SAMPLE = `
  INSERT INTO t (id, name, amount) VALUES (-1, 'Zoë 日本語 🙂 " \\', 1.5), (-2, 'b', NULL), (-3, 'c', 0);
  UPDATE t SET name = 'changed' WHERE id = -1;
  UPDATE t SET id = -4 WHERE id = -2;
  DELETE FROM t WHERE id = -3;
  INSERT INTO t (id, name) VALUES (-9, '${LAST}')`;

/** Rows in transactions of 100. */
export function rows(after: number, count: number): string {
  return `DO $$ BEGIN FOR low IN ${after + 1} .. ${after + count} BY 100 LOOP
    INSERT INTO t SELECT g, 'name ' || g, g || '@example.com', g / 100.0, g % 50, g % 2 = 0, now(), md5(g::text)
      FROM generate_series(low, least(low + 99, ${after + count})) g;
    COMMIT;
  END LOOP; END $$`;
}

function sorted(_: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Messages as text, without what differs between any two runs: times, positions, the version and the run's names. */
export function comparable(messages: readonly object[], name: string): string[] {
  const show = (message: object) =>
    JSON.stringify(message, sorted)
      .replaceAll(name, 'NAME')
      .replace(/(\\"(?:ts_[mun]s|lsn|txId)\\":)\d+/g, '$10')
      .replace(/(\\"version\\":\\")[^\\]+/, '$1')
      .replace(/(\\"sequence\\":\\")\[.*?\]/, '$1')
      .replace(/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g, 'RUN');
  return messages.map(show).sort();
}
