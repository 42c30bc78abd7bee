import type { SourcePlugin } from './source.ts';

/** By `debezium.source.connector.class`. A source and its client are loaded only when chosen. */
export const SOURCES = {
  'io.debezium.connector.postgresql.PostgresConnector': () => import('./postgres/index.ts'),
} satisfies Record<string, () => Promise<{ plugin: SourcePlugin }>>;
