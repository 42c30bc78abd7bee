import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { LOOPBACK } from '../../../scripts/servers/process.ts';
import { plugin } from '../../../sinks/infinispan/index.ts';
import { deliveredSink, record } from '../../support/delivered-sink.ts';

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
  await once(server.listen(0, LOOPBACK), 'listening');
  onTestFinished(() => void server.close());
  const properties = {
    'debezium.sink.infinispan.server.host': LOOPBACK,
    'debezium.sink.infinispan.server.port': server.address().port,
    'debezium.sink.infinispan.cache': 'rows',
    'tailrace.sink.infinispan.protocol': 'rest',
    'tailrace.sink.infinispan.timeout.ms': 500,
    'tailrace.sink.infinispan.retry.max.delay.ms': 10,
    'tailrace.sink.infinispan.retry.initial.delay.ms': 10,
  };
  await deliveredSink(plugin, { properties }).send([record('t', 'k', 'x'.repeat(100_000))]);
  expect(stored).toBe(100_000);
});
