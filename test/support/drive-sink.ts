import { onTestFinished } from 'vitest';
import { BatchSender } from '../../src/engine/batch-sender.ts';
import { Delivery } from '../../src/engine/delivery.ts';
import { configurationOf, recordingLog } from './configure.ts';

export function sinkRecord(topic, key, value, headers = {}) {
  const bytes = (content) => (content === null ? null : Buffer.from(content));
  const listed = Object.entries(headers).map(([name, content]) => ({ name, value: bytes(content) }));
  return { topic, key: bytes(key), value: bytes(value), headers: listed, size: bytes(value)?.length ?? 0 };
}

/** A sink behind the real delivery, with no source. `deliver` resolves when all its records are confirmed. */
export function driveSink(plugin, properties) {
  const configuration = configurationOf(properties);
  const create = plugin.configure(configuration);
  configuration.assertValid();
  const log = recordingLog();
  const sink = create({ log });
  const ended = new AbortController();
  const health = { reason: undefined };
  const status = {
    stuck: (reason) => Object.assign(health, { reason }),
    working: () => Object.assign(health, { reason: undefined }),
  };
  const sender = new BatchSender(sink, { log, status, signal: ended.signal });
  onTestFinished(() => {
    ended.abort();
    return sender.close();
  });
  const deliver = (...records) =>
    new Promise((resolve, onFailure) => {
      const delivery = new Delivery({
        limits: sink.limits,
        capacity: { records: Infinity, bytes: Infinity },
        send: (batch) => sender.send(batch),
        onConfirmed: () => delivery.unconfirmed === 0 && resolve(),
        onFailure,
      });
      for (const record of records) delivery.push(record);
      delivery.dispatch();
    });
  return { sink, deliver, health, log, warnings: configuration.warnings() };
}
