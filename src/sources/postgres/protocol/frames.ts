import { Cursor, malformed } from './cursor.ts';

const HEADER_BYTES = 5;
/** Postgres itself makes no larger message. */
const LARGEST_MESSAGE = 2 ** 30 + 1024;

/** Cuts the server's byte stream into messages: a type byte, then a length that counts itself, then the body. */
export class Frames {
  /** The current message, after `next` has returned true. */
  type = 0;
  readonly body = new Cursor();
  #current: Buffer = Buffer.alloc(0);
  #at = 0;
  readonly #later: Buffer[] = [];
  #laterBytes = 0;

  get buffered(): number {
    return this.#current.length - this.#at + this.#laterBytes;
  }

  push(chunk: Buffer): void {
    this.#later.push(chunk);
    this.#laterBytes += chunk.length;
  }

  /** Moves to the next message, if all of it has arrived. */
  next(): boolean {
    if (!this.#gather(HEADER_BYTES)) return false;
    const size = this.#current.readUInt32BE(this.#at + 1) + 1;
    if (size < HEADER_BYTES || size > LARGEST_MESSAGE) throw malformed(`it claims to be ${size} bytes long`);
    if (!this.#gather(size)) return false;
    const start = this.#at;
    this.#at += size;
    this.type = this.#current[start] as number;
    this.body.reset(this.#current, start + HEADER_BYTES, start + size);
    return true;
  }

  /** Makes that many bytes contiguous. Chunks are joined only once enough have come, so a large row is copied once. */
  #gather(size: number): boolean {
    const rest = this.#current.length - this.#at;
    if (rest >= size) return true;
    if (rest + this.#laterBytes < size) return false;
    let count = 0;
    let total = rest;
    while (total < size) total += (this.#later[count++] as Buffer).length;
    const parts = this.#later.splice(0, count);
    this.#laterBytes -= total - rest;
    this.#current =
      rest === 0 && count === 1 ? (parts[0] as Buffer) : Buffer.concat([this.#current.subarray(this.#at), ...parts]);
    this.#at = 0;
    return true;
  }
}
