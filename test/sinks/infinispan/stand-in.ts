import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { LOOPBACK } from '../../../scripts/servers/process.ts';
import { plugin } from '../../../sinks/infinispan/index.ts';
import { deliveredSink } from '../../support/delivered-sink.ts';

/** Starts a stand-in for this test, and gives a sink that writes to it. */
export async function sinkOn(standIn, protocol, more = {}) {
  await once(standIn.listen(0, LOOPBACK), 'listening');
  onTestFinished(() => void standIn.close());
  const properties = {
    'debezium.sink.infinispan.server.host': LOOPBACK,
    'debezium.sink.infinispan.server.port': standIn.address().port,
    'debezium.sink.infinispan.cache': 'rows',
    'tailrace.sink.infinispan.protocol': protocol,
    'tailrace.sink.infinispan.retry.initial.delay.ms': 10,
    ...more,
  };
  return deliveredSink(plugin, { properties });
}
