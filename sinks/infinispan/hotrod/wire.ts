import { isUtf8 } from 'node:buffer';

export function varint(value: number): Buffer {
  const bytes: number[] = [];
  let rest = value;
  for (; rest > 0x7f; rest >>>= 7) bytes.push((rest & 0x7f) | 0x80);
  return Buffer.from([...bytes, rest]);
}

export function sized(content: Buffer | string): Buffer[] {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  return [varint(bytes.length), bytes];
}

const STRING_FIELD = Buffer.of(0x4a);
const BYTES_FIELD = Buffer.of(0x52);

/** A key or value as Java's client sends it: in ProtoStream's `WrappedMessage`, as a string or as bytes. */
export function wrapped(content: Buffer): Buffer[] {
  const length = varint(content.length);
  return [varint(1 + length.length + content.length), isUtf8(content) ? STRING_FIELD : BYTES_FIELD, length, content];
}

const REQUEST_MAGIC = Buffer.of(0xa0);
const VERSION = 30;
const CACHE_DEFAULTS_FOR_EXPIRY = 0x06;
const WANTS_NO_TOPOLOGY = [1, 0];
const PROTOSTREAM = [1, 12, 0];
const HEADER_END = Buffer.of(CACHE_DEFAULTS_FOR_EXPIRY, ...WANTS_NO_TOPOLOGY, ...PROTOSTREAM, ...PROTOSTREAM);

export function requestHeader(id: number, operation: number, cache: string): Buffer[] {
  return [REQUEST_MAGIC, varint(id), Buffer.of(VERSION, operation), ...sized(cache), HEADER_END];
}

/** Thrown by a reader that has run out of bytes. */
export class Incomplete extends Error {}

export class Reader {
  offset = 0;
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  byte(): number {
    const byte = this.#bytes[this.offset++];
    if (byte === undefined) throw new Incomplete();
    return byte;
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  sized(): Buffer {
    const length = this.varint();
    this.offset += length;
    if (this.offset > this.#bytes.length) throw new Incomplete();
    return this.#bytes.subarray(this.offset - length, this.offset);
  }
}
