import { createHash } from 'node:crypto';
import type { Redis } from '../../scripts/servers/redis.ts';

interface Options {
  /** A first snapshot promises no order. */
  readonly inOrder: boolean;
  readonly streams?: readonly string[];
}

/** Of every entry, but for the `source` block and the times of processing. */
export async function digestOf({ client }: Redis, { inOrder, streams }: Options): Promise<string> {
  let sum = 0n;
  for (const stream of streams ?? (await client.keys('*'))) {
    if ((await client.type(stream)) !== 'stream') continue;
    for (let from = '-', place = 0; ; ) {
      const entries = await client.xrange(stream, from, '+', 'COUNT', 2000);
      if (entries.length === 0) break;
      for (const [, [key, value = '']] of entries) {
        const cut = value.lastIndexOf(',"source":{"version"');
        const entry = `${stream} ${inOrder ? place++ : 0} ${key} ${cut < 0 ? value : value.slice(0, cut)}`;
        sum += createHash('sha1').update(entry).digest().readBigUInt64BE();
      }
      from = `(${entries.at(-1)?.[0]}`;
    }
  }
  return sum.toString(16);
}
