import { fetchV12, IS_CONTROL, listOffsetsV6 } from '@platformatic/kafka';
import type { Cluster } from './cluster.ts';
import { BrokerError } from './errors.ts';
import type { Link } from './link.ts';

export const EARLIEST = -2n;
export const LATEST = -1n;
const FETCH_BYTES = 1024 * 1024;

export async function offsetAt(link: Link, name: string, partitionIndex: number, timestamp: bigint): Promise<bigint> {
  const partitions = [{ partitionIndex, currentLeaderEpoch: -1, timestamp }];
  const found = (await link.call(listOffsetsV6.api, -1, 0, [{ name, partitions }])).topics[0]?.partitions[0];
  if (found?.errorCode !== 0) throw BrokerError.of(found?.errorCode ?? -1, name);
  return found.offset;
}

export async function fetchFrom(link: Link, name: string, partition: number, fetchOffset: bigint) {
  const wanted = {
    partition,
    fetchOffset,
    currentLeaderEpoch: -1,
    lastFetchedEpoch: -1,
    partitionMaxBytes: FETCH_BYTES,
  };
  const topics = [{ topicId: name, partitions: [wanted] }];
  const answer = await link.call(fetchV12.api, 0, 0, FETCH_BYTES, 0, 0, -1, topics, [], '');
  const found = answer.responses[0]?.partitions[0];
  if (found?.errorCode !== 0) throw BrokerError.of(found?.errorCode ?? -1, name);
  // Only compaction may leave nothing to read before the end. A throttled or lagging broker is asked again.
  if (!found.records?.length && (answer.throttleTimeMs > 0 || found.highWatermark <= fetchOffset)) {
    throw new Error(`${name} cannot be read to its end yet`);
  }
  return found.records ?? [];
}

/** Reads a topic to its end, and gives the last value of each key that has not been removed. */
export async function readLatestValues(cluster: Cluster, name: string): Promise<Map<string, string>> {
  const latest = new Map<string, { value: string; partition: number; time: bigint }>();
  for (const partition of (await cluster.topic(name)).leaders.keys()) {
    const link = cluster.link(await cluster.leaderOf(name, partition));
    const end = await offsetAt(link, name, partition, LATEST);
    let next = await offsetAt(link, name, partition, EARLIEST);
    while (next < end) {
      const batches = await fetchFrom(link, name, partition, next);
      if (batches.length === 0) break;
      for (const { firstOffset, lastOffsetDelta, attributes, firstTimestamp, records } of batches) {
        next = firstOffset + BigInt(lastOffsetDelta + 1);
        for (const { key, value, timestampDelta } of attributes & IS_CONTROL ? [] : records) {
          const [known, time] = [latest.get(String(key)), firstTimestamp + timestampDelta];
          // A key moves when partitions are added. Between partitions, only the time tells which is later.
          if (known && known.partition !== partition && known.time > time) continue;
          latest.set(String(key), { value: value?.toString() ?? '', partition, time });
        }
      }
    }
  }
  return new Map([...latest].flatMap(([key, { value }]) => (value ? [[key, value]] : [])));
}
