import type { SinkPlugin } from './sink.ts';

/** By `debezium.sink.type`. A sink and its client are loaded only when chosen. */
export const SINKS = {
  console: () => import('./console/index.ts'),
  redis: () => import('./redis/index.ts'),
} satisfies Record<string, () => Promise<{ plugin: SinkPlugin }>>;
