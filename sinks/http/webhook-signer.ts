import { createHmac, randomUUID } from 'node:crypto';
import type { SinkRecord } from '../../src/model/record.ts';
import type { Headers } from './client.ts';
import type { Message } from './message.ts';

/** Signs requests as the Standard Webhooks specification says. */
export class WebhookSigner {
  readonly #key: Buffer;
  /** By first record. A retry keeps its id, unless the batch was split: a receiver would drop the other body. */
  readonly #sent = new WeakMap<SinkRecord, { id: string; count: number }>();

  constructor(key: Buffer) {
    this.#key = key;
  }

  sign({ records, body }: Message): Headers {
    const earlier = this.#sent.get(records[0]);
    const id = earlier?.count === records.length ? earlier.id : `msg_${randomUUID()}`;
    this.#sent.set(records[0], { id, count: records.length });
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signature = createHmac('sha256', this.#key).update(`${id}.${timestamp}.`).update(body).digest('base64');
    return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${signature}` };
  }
}
