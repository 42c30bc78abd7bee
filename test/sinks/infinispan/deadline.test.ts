import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { record } from '../../support/delivered-sink.ts';
import { sinkOn } from './stand-in.ts';

test('a large entry is not taken for too large because the server is slow', async () => {
  let writes = 0;
  let stored = 0;
  // A stand-in that leaves two writes unanswered, and cuts the third.
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => '');
    if (request.method === 'PUT' && ++writes <= 3) return writes === 3 && response.destroy();
    stored = body.length || stored;
    response.end();
  });
  const sink = await sinkOn(server, 'rest', {
    'tailrace.sink.infinispan.timeout.ms': 500,
    'tailrace.sink.infinispan.retry.max.delay.ms': 10,
  });
  await sink.send([record('t', 'k', 'x'.repeat(100_000))]);
  expect(stored).toBe(100_000);
});
