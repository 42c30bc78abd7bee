import { onTestFinished, vi } from 'vitest';
import { BatchSender } from '../../src/engine/batch-sender.ts';
import { Delivery } from '../../src/engine/delivery.ts';
import { configurationOf, recordingLog } from './configure.ts';

export function record(topic, key, value, headers = {}) {
  const bytes = (text) => (text === null ? null : Buffer.from(text));
  const list = Object.entries(headers).map(([name, text]) => ({ name, value: bytes(text) }));
  const size = [key, value, ...Object.entries(headers).flat()].reduce(
    (sum, text) => sum + (bytes(text)?.length ?? 0),
    0,
  );
  return { topic, key: bytes(key), value: bytes(value), headers: list, size };
}

/** A sink behind the real delivery, in this process. `deliver` resolves when all its records are confirmed. */
export function deliveredSink(plugin, { properties, env = {} }, more = {}) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const given = Object.entries({ ...properties, ...more }).filter(([, value]) => value !== undefined);
  const configuration = configurationOf(Object.fromEntries(given));
  const create = plugin.configure(configuration);
  configuration.assertValid();
  const log = recordingLog();
  const sink = create({ log });
  const abort = new AbortController();
  const sender = new BatchSender(sink, { log, signal: abort.signal, status: { working() {}, stuck() {} } });
  onTestFinished(async () => {
    abort.abort();
    await sender.close();
    vi.unstubAllEnvs();
  });
  const deliver = (records) =>
    new Promise((resolve, onFailure) => {
      const delivery = new Delivery({
        limits: sink.limits,
        capacity: { records: Infinity, bytes: Infinity },
        send: (batch) => sender.send(batch),
        onConfirmed: () => delivery.unconfirmed === 0 && resolve(),
        onFailure,
      });
      for (const one of records) delivery.push(one);
      delivery.dispatch();
    });
  return { sink, log, deliver };
}
