import { isUtf8 } from 'node:buffer';
import type { Options } from 'amqplib';
import { shortKey } from '../../src/clients/short-key.ts';
import type { SinkRecord } from '../../src/model/record.ts';
import { LONGEST_NAME, type SinkSettings } from './settings.ts';

/** The client encodes headers in a buffer of 64 KiB, and they must fit one frame with the other properties. */
const CLIENT_HEADER_BYTES = 65_536;
const PROPERTIES_BYTES = 64;
const BYTES_PER_HEADER = 6;

export interface Message {
  readonly exchange: string;
  readonly routingKey: string;
  readonly body: Buffer;
  readonly options: Options.Publish;
}

/** A record that AMQP cannot express. */
export class UnfitRecord extends Error {}

export function toMessage(record: SinkRecord, settings: SinkSettings, frameBytes: number): Message {
  const exchange = settings.exchange ?? record.topic;
  const routingKey = routingKeyOf(record, settings);
  if (isTooLong(exchange) || isTooLong(routingKey)) throw new UnfitRecord(`its topic is over ${LONGEST_NAME} bytes`);
  return {
    exchange: exchange === 'amq.default' ? '' : exchange,
    routingKey,
    body: record.value ?? Buffer.from(settings.nullValue),
    options: {
      deliveryMode: settings.deliveryMode,
      // Few people bind a queue for heartbeats, and losing one loses no data.
      mandatory: settings.mandatory && !record.topic.startsWith('__debezium-heartbeat.'),
      headers: headersOf(record, Math.min(frameBytes || CLIENT_HEADER_BYTES, CLIENT_HEADER_BYTES) - PROPERTIES_BYTES),
    },
  };
}

function isTooLong(name: string): boolean {
  return Buffer.byteLength(name) > LONGEST_NAME;
}

function routingKeyOf({ topic, key }: SinkRecord, { routingKeySource, routingKey }: SinkSettings): string {
  if (routingKeySource !== 'key') return routingKeySource === 'topic' ? topic : routingKey;
  if (key === null) return '';
  return shortKey(key, () => key.length <= LONGEST_NAME);
}

function headersOf({ headers }: SinkRecord, mostBytes: number): Record<string, string | Buffer> {
  let bytes = 0;
  for (const { name, value } of headers) {
    if (isTooLong(name)) throw new UnfitRecord(`a header's name is over ${LONGEST_NAME} bytes`);
    bytes += BYTES_PER_HEADER + Buffer.byteLength(name) + value.length;
  }
  if (bytes > mostBytes) throw new UnfitRecord(`its headers are over ${mostBytes} bytes`);
  return Object.fromEntries(headers.map(({ name, value }) => [name, isUtf8(value) ? value.toString() : value]));
}
