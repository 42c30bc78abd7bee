/** The bytes that have arrived and are not yet cut into messages. */
export class ByteQueue {
  protected current: Buffer = Buffer.alloc(0);
  protected at = 0;
  readonly #later: Buffer[] = [];
  #laterBytes = 0;

  get buffered(): number {
    return this.current.length - this.at + this.#laterBytes;
  }

  push(chunk: Buffer): void {
    this.#later.push(chunk);
    this.#laterBytes += chunk.length;
  }

  /** Makes that many bytes contiguous. Chunks are joined only once enough have come, so a large row is copied once. */
  protected gather(size: number): boolean {
    const rest = this.current.length - this.at;
    if (rest >= size) return true;
    if (rest + this.#laterBytes < size) return false;
    let count = 0;
    let total = rest;
    while (total < size) total += (this.#later[count++] as Buffer).length;
    const parts = this.#later.splice(0, count);
    this.#laterBytes -= total - rest;
    this.current =
      rest === 0 && count === 1 ? (parts[0] as Buffer) : Buffer.concat([this.current.subarray(this.at), ...parts]);
    this.at = 0;
    return true;
  }
}
