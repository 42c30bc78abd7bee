import { isUtf8 } from 'node:buffer';
import { type MsgHdrs, MsgHdrsImpl } from '@nats-io/transport-node';
import type { SinkHeader, SinkRecord } from '../../src/model/record.ts';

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
  // A topic can come from row data, and a message to one of these is a command.
  if (/^(\$JS|\$SYS|_INBOX)\./.test(topic)) throw new UnfitRecord("its topic is one of the server's own subjects");
}

/** The client only asks headers for their bytes. Its own would check and print each of them for every message. */
class PrintedHeaders extends MsgHdrsImpl {
  readonly #text: string;

  constructor(lines: string) {
    super();
    this.#text = `NATS/1.0\r\n${lines}\r\n`;
  }

  override encode(): Uint8Array {
    return Buffer.from(this.#text);
  }
}

const printed = new WeakMap<readonly SinkHeader[], { readonly lines: string; readonly hasId: boolean }>();

function print(headers: readonly SinkHeader[]) {
  // Of headers with one name, the last counts.
  const lines = new Map<string, string>();
  for (const { name, value } of headers) {
    const text = value.toString();
    if (!/^[!-9;-~]+$/.test(name) || /[\r\n]/.test(text) || !isUtf8(value)) {
      throw new UnfitRecord(`the header ${JSON.stringify(name)} is not one line of text with an ASCII name`);
    }
    lines.set(name, `${name}: ${text.trim()}\r\n`);
  }
  const result = { lines: [...lines.values()].join(''), hasId: lines.has(MESSAGE_ID) };
  printed.set(headers, result);
  return result;
}

export function headersOf({ headers }: SinkRecord, id: string): MsgHdrs {
  const { lines, hasId } = printed.get(headers) ?? print(headers);
  return new PrintedHeaders(hasId ? lines : `${MESSAGE_ID}: ${id}\r\n${lines}`);
}
