import { onTestFinished } from 'vitest';
import { BatchSender } from '../../../src/engine/batch-sender.ts';
import { configurationOf, recordingLog } from '../configure.ts';

export function recordOf(topic, key, value, headers = []) {
  const [keyBytes, valueBytes] = [key, value].map((part) => (part === null ? null : Buffer.from(part)));
  return {
    topic,
    key: keyBytes,
    value: valueBytes,
    headers: headers.map(([name, text]) => ({ name, value: Buffer.from(text) })),
    size: (keyBytes?.length ?? 0) + (valueBytes?.length ?? 0),
  };
}

/** A sink behind delivery's retries, with no source. An undefined value leaves its key out. */
export function senderFor(plugin, properties) {
  const given = Object.entries(properties).filter(([, value]) => value !== undefined);
  const configuration = configurationOf(Object.fromEntries(given));
  const create = plugin.configure(configuration);
  configuration.assertValid();
  const log = recordingLog();
  const stopping = new AbortController();
  const sender = new BatchSender(create({ log }), {
    log,
    status: { working() {}, stuck() {} },
    signal: stopping.signal,
  });
  onTestFinished(() => {
    stopping.abort();
    return sender.close();
  });
  return { log, send: (records) => sender.send(records) };
}
