import { IS_CONTROL, IS_TRANSACTIONAL } from '@platformatic/kafka';
import type { Cluster } from './cluster.ts';
import type { Link } from './link.ts';
import { EARLIEST, fetchFrom, LATEST, offsetAt } from './read-topic.ts';

const COMMIT_MARKER = 1;

/**
 * The last committed value of a key in a topic's first partition, searched from the end. It reads the markers itself,
 * since a `read_committed` fetch would stop short at a transaction that another producer has open.
 */
export async function readLastCommitted(cluster: Cluster, topic: string, key: string): Promise<string | undefined> {
  const link = cluster.link(await cluster.leaderOf(topic, 0));
  try {
    const [first, end] = [await offsetAt(link, topic, 0, EARLIEST), await offsetAt(link, topic, 0, LATEST)];
    for (let span = 16n; ; span *= 16n) {
      const isAll = span >= end - first;
      const value = await lastBetween(link, topic, key, isAll ? first : end - span, end);
      if (value !== undefined || isAll) return value || undefined;
    }
  } catch (error) {
    // The leader may have moved.
    cluster.forget(topic);
    throw error;
  }
}

/** A removal gives the empty text. */
async function lastBetween(link: Link, topic: string, wanted: string, start: bigint, end: bigint) {
  const undecided = new Map<bigint, string>();
  let last: string | undefined;
  for (let next = start; next < end; ) {
    const batches = await fetchFrom(link, topic, 0, next);
    if (batches.length === 0) break;
    for (const { firstOffset, lastOffsetDelta, attributes, producerId, records } of batches) {
      next = firstOffset + BigInt(lastOffsetDelta + 1);
      for (const { key, value } of records) {
        if (attributes & IS_CONTROL) {
          if (key?.readInt16BE(2) === COMMIT_MARKER) last = undecided.get(producerId) ?? last;
          undecided.delete(producerId);
        } else if (key?.toString() === wanted) {
          const text = value?.toString() ?? '';
          if (attributes & IS_TRANSACTIONAL) undecided.set(producerId, text);
          else last = text;
        }
      }
    }
  }
  return last;
}
