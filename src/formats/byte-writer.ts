const SLAB_BYTES = 256 * 1024;
/** Below this, a loop is cheaper than a call into the runtime. */
const SHORT = 16;

/** Writes many small documents one after another into shared slabs, so that none needs an allocation of its own. */
export class ByteWriter {
  buffer = Buffer.allocUnsafeSlow(0);
  position = 0;
  #start = 0;

  /** Starts a document, dropping what a failed one left behind. */
  begin(): void {
    this.position = this.#start;
  }

  /** The document. Its bytes are never written over. */
  take(): Buffer {
    const document = this.buffer.subarray(this.#start, this.position);
    this.#start = this.position;
    return document;
  }

  /** Makes room after `position`. This may replace `buffer`. */
  reserve(bytes: number): void {
    if (this.position + bytes <= this.buffer.length) return;
    const written = this.position - this.#start;
    const next = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, written + bytes + Math.max(written, 4096)));
    this.buffer.copy(next, 0, this.#start, this.position);
    this.buffer = next;
    this.#start = 0;
    this.position = written;
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.position++] = value;
  }

  bytes(source: Uint8Array): void {
    const { length } = source;
    this.reserve(length);
    const { buffer, position } = this;
    if (length > SHORT) buffer.set(source, position);
    else for (let at = 0; at < length; at++) buffer[position + at] = source[at] as number;
    this.position = position + length;
  }

  ascii(text: string): void {
    const { length } = text;
    this.reserve(length);
    const { buffer, position } = this;
    if (length > 4 * SHORT) buffer.write(text, position, 'latin1');
    else for (let at = 0; at < length; at++) buffer[position + at] = text.charCodeAt(at);
    this.position = position + length;
  }

  utf8(text: string): void {
    this.reserve(text.length < 1024 ? text.length * 3 : Buffer.byteLength(text));
    this.position += this.buffer.write(text, this.position);
  }

  /** A safe integer in decimal digits. */
  integer(value: number): void {
    this.reserve(17);
    if (value < 0) this.buffer[this.position++] = 0x2d;
    const size = Math.abs(value);
    // Two halves, because division is much faster on 32-bit integers.
    const high = Math.floor(size / 1e9);
    if (high > 0) this.#digits(high, 1);
    this.#digits(size - high * 1e9, high > 0 ? 9 : 1);
  }

  #digits(value: number, leastDigits: number): void {
    let count = 1;
    for (let limit = 10; limit <= value || count < leastDigits; limit *= 10) count++;
    const { buffer, position } = this;
    for (let at = position + count - 1, rest = value | 0; at >= position; at--) {
      const next = (rest / 10) | 0;
      buffer[at] = 0x30 + rest - next * 10;
      rest = next;
    }
    this.position = position + count;
  }
}
