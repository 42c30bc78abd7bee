import { isUtf8 } from 'node:buffer';
import { headers, type MsgHdrs } from '@nats-io/transport-node';
import type { SinkRecord } from '../../src/model/record.ts';

const MESSAGE_ID = 'Nats-Msg-Id';
/** The server drops a connection whose line is over 4096 bytes, and the reply's subject shares the line. */
const LONGEST_SUBJECT = 3900;

/** A record that NATS cannot express. */
export class UnfitRecord extends Error {}

export function checkSubject(topic: string): void {
  // A blank would end the subject, and the rest would be read as part of the command.
  const isToken = (token: string) => /^[^\s\0]+$/.test(token) && token !== '*' && token !== '>';
  if (!topic.split('.').every(isToken) || Buffer.byteLength(topic) > LONGEST_SUBJECT) {
    throw new UnfitRecord('its topic is too long for a subject, or has a blank, a wildcard or an empty part');
  }
}

export function headersOf(record: SinkRecord, id: string): MsgHdrs {
  const all = headers();
  all.set(MESSAGE_ID, id);
  for (const { name, value } of record.headers) {
    const text = value.toString();
    if (!/^[!-9;-~]+$/.test(name) || /[\r\n]/.test(text) || !isUtf8(value)) {
      throw new UnfitRecord(`the header ${JSON.stringify(name)} is not one line of text with an ASCII name`);
    }
    all.set(name, text);
  }
  return all;
}
