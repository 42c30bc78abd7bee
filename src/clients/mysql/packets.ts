import { ByteQueue } from '../byte-queue.ts';
import { Cursor } from './cursor.ts';
import { ServerError } from './errors.ts';

const HEADER_BYTES = 4;
/** A packet of this size is continued by the next. */
const FULL = 0xff_ffff;

export const OK = 0;
const END = 0xfe;
const ERROR = 0xff;

/** Cuts the server's byte stream into messages. Each packet has a length, a sequence number and a body. */
export class Packets extends ByteQueue {
  /** The current message, after `next` has returned true. */
  readonly body = new Cursor();
  #parts: Buffer[] = [];

  get isEnd(): boolean {
    return this.body.left < 9 && this.body.bytes[this.body.at] === END;
  }

  /** Moves to the next message, if all of it has arrived. An error from the server is thrown. */
  next(): boolean {
    const { body } = this;
    for (;;) {
      if (!this.gather(HEADER_BYTES)) return false;
      const size = this.current.readUInt32LE(this.at) & FULL;
      if (!this.gather(HEADER_BYTES + size)) return false;
      body.bytes = this.current;
      body.at = this.at + HEADER_BYTES;
      body.end = this.at = body.at + size;
      if (size === FULL || this.#parts.length > 0) this.#parts.push(body.slice(size));
      if (size < FULL) break;
    }
    if (this.#parts.length > 0) {
      body.bytes = Buffer.concat(this.#parts);
      body.at = 0;
      body.end = body.bytes.length;
      this.#parts = [];
    }
    if (body.left > 0 && body.bytes[body.at] === ERROR) {
      body.skip(1);
      throw new ServerError(body.uint(2), body.text(body.left).replace(/^#\w{5}/, ''));
    }
    return true;
  }
}

export function command(code: number, payload: Buffer): Buffer {
  const body = Buffer.concat([Buffer.of(code), payload]);
  const packets: Buffer[] = [];
  for (let at = 0; at <= body.length; at += FULL) {
    const part = body.subarray(at, at + FULL);
    const header = Buffer.of(0, 0, 0, at / FULL);
    header.writeUIntLE(part.length, 0, 3);
    packets.push(header, part);
  }
  return Buffer.concat(packets);
}
