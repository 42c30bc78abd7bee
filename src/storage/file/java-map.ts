// A `HashMap<byte[], byte[]>` in Java's serialization format, which is Debezium's offsets file:
//   header, threshold (int32), 77 08, buckets (int32), entries (int32), key, value, key, value, …, 78
// https://docs.oracle.com/en/java/javase/21/docs/specs/serialization/protocol.html

const HEADER = Buffer.concat([
  Buffer.from('aced000573720011', 'hex'),
  Buffer.from('java.util.HashMap'),
  Buffer.from('0507dac1c31660d103000246000a', 'hex'),
  Buffer.from('loadFactor'),
  Buffer.from('490009', 'hex'),
  Buffer.from('threshold'),
  Buffer.from('78703f400000', 'hex'),
]);
const BLOCK_OF_8 = Buffer.from('7708', 'hex');
/** The first array describes its class, and later ones refer back to that. */
const FIRST_ARRAY = Buffer.from('757200025b42acf317f8060854e00200007870', 'hex');
const LATER_ARRAY = Buffer.from('7571007e0002', 'hex');
const NULL = Buffer.from('70', 'hex');
const END = Buffer.from('78', 'hex');

export function encodeJavaMap(entries: ReadonlyMap<string, string>): Buffer {
  let buckets = 16;
  while (entries.size > buckets * 0.75) buckets *= 2;
  const parts = [HEADER, int32(entries.size > 0 ? buckets * 0.75 : 0), BLOCK_OF_8, int32(buckets), int32(entries.size)];
  for (const [index, text] of [...entries].flat().entries()) {
    const bytes = Buffer.from(text);
    parts.push(index === 0 ? FIRST_ARRAY : LATER_ARRAY, int32(bytes.length), bytes);
  }
  return Buffer.concat([...parts, END]);
}

function int32(value: number): Buffer<ArrayBuffer> {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

/** Throws an error that says what is wrong, unless the bytes are exactly one such map. */
export function decodeJavaMap(bytes: Buffer): Map<string, string> {
  let at = 0;
  const take = (count: number): Buffer => {
    if (at + count > bytes.length)
      throw new Error(bytes.length > 0 ? `it is cut short at byte ${bytes.length}` : 'it is empty');
    at += count;
    return bytes.subarray(at - count, at);
  };
  const expect = (wanted: Buffer): void => {
    const found = bytes.subarray(at, at + wanted.length);
    if (!found.equals(wanted.subarray(0, found.length))) throw new Error(`it has unexpected bytes at ${at}`);
    take(wanted.length);
  };
  let arrayOpening = FIRST_ARRAY;
  const element = (): string | undefined => {
    const isNull = bytes[at] === NULL[0];
    expect(isNull ? NULL : arrayOpening);
    if (isNull) return undefined;
    arrayOpening = LATER_ARRAY;
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(take(take(4).readUInt32BE()));
  };

  expect(HEADER);
  take(4);
  expect(BLOCK_OF_8);
  const entries = new Map<string, string>();
  for (let left = take(8).readUInt32BE(4); left > 0; left--) {
    const key = element();
    const value = element();
    // A null value is an offset that was removed.
    if (key !== undefined && value !== undefined) entries.set(key, value);
  }
  expect(END);
  if (at < bytes.length) throw new Error(`it has unexpected bytes at ${at}`);
  return entries;
}
