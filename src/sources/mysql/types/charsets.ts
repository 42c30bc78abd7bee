import type { Session } from '../../../clients/mysql/session.ts';
import { identifier } from '../../../clients/mysql/sql.ts';

export type TextDecode = (bytes: Buffer, start: number, end: number) => string;

export const utf8: TextDecode = (bytes, start, end) => bytes.toString('utf8', start, end);

const utf16: TextDecode = (bytes, start, end) =>
  Buffer.from(bytes.subarray(start, end - ((end - start) % 2)))
    .swap16()
    .toString('utf16le');

const utf32: TextDecode = (bytes, start, end) => {
  let text = '';
  for (let at = start; at + 4 <= end; at += 4)
    text += String.fromCodePoint(Math.min(bytes.readUInt32BE(at), 0x10_ffff));
  return text;
};

const UNICODE: Readonly<Record<string, TextDecode>> = {
  utf8,
  utf8mb3: utf8,
  utf8mb4: utf8,
  binary: utf8,
  ucs2: utf16,
  utf16,
  utf16le: (bytes, start, end) => bytes.toString('utf16le', start, end),
  utf32,
};

const WITH_THREE_BYTES = ['ujis', 'eucjpms'];
const WITH_TWO_BYTES = ['big5', 'cp932', 'euckr', 'gb2312', 'gbk', 'gb18030', 'sjis', ...WITH_THREE_BYTES];

/**
 * Decodes text as the server does, by asking it once for each character set's table. Its sets differ from the
 * standard ones of the same names in small ways, and a snapshot's text is converted by the server.
 */
export class Charsets {
  readonly #decoders = new Map(Object.entries(UNICODE));

  has(name: string): boolean {
    return this.#decoders.has(name);
  }

  /** It must have been loaded. */
  decoder(name: string): TextDecode {
    const decode = this.#decoders.get(name);
    if (!decode) throw new Error(`The character set ${name} is not loaded.`);
    return decode;
  }

  async load(session: Session, name: string): Promise<void> {
    if (this.has(name)) return;
    const bytes = `(${Array.from({ length: 256 }, (_, byte) => `SELECT ${byte} AS n`).join(' UNION ALL ')})`;
    const pairs = `FROM ${bytes} a, ${bytes} b WHERE a.n > 127`;
    const ranges = [
      ['a.n', `FROM ${bytes} a`],
      ...(WITH_TWO_BYTES.includes(name) ? [['a.n * 256 + b.n', pairs]] : []),
      ...(WITH_THREE_BYTES.includes(name) ? [[`${0x8f_0000} + a.n * 256 + b.n`, pairs]] : []),
    ];
    const table = new Map<number, string>();
    for (const [code, from] of ranges) {
      const character = `CHAR(${code} USING ${identifier(name)})`;
      const rows = await session.query(
        `reading the character set ${name}`,
        `SELECT ${code} AS code, HEX(${character}) AS kept, CONVERT(${character} USING utf8mb4) AS text ${from}`,
      );
      for (const { code: number, kept, text } of rows) {
        const key = Number(number);
        // Bytes that are no character are cut or replaced, and a byte that is one by itself starts no longer one.
        const isWhole = Number.parseInt(kept ?? '', 16) === key && [...(text ?? '')].length === 1;
        const first = key > 0xff && key <= 0xffff ? table.get(key >> 8) : undefined;
        if (isWhole && (first ?? '?') === '?') table.set(key, text as string);
      }
    }
    this.#decoders.set(name, tableDecoder(table, name === 'gb18030' ? new TextDecoder(name) : undefined));
  }
}

/** GB 18030's characters of four bytes are too many for a table. */
function tableDecoder(
  table: ReadonlyMap<number, string>,
  gb18030: InstanceType<typeof TextDecoder> | undefined,
): TextDecode {
  const isPlain = Array.from({ length: 256 }, (_, byte) => table.get(byte) === String.fromCharCode(byte));
  return (bytes, start, end) => {
    let at = start;
    while (at < end && isPlain[bytes[at] as number]) at++;
    let text = bytes.toString('latin1', start, at);
    while (at < end) {
      let size = (bytes[at] as number) > 127 ? Math.min(3, end - at) : 1;
      while (size > 1 && !table.has(bytes.readUIntBE(at, size))) size--;
      const isLong = gb18030 && size === 1 && (bytes[at] as number) > 128 && at + 4 <= end;
      text += isLong ? gb18030.decode(bytes.subarray(at, at + 4)) : (table.get(bytes.readUIntBE(at, size)) ?? '?');
      at += isLong ? 4 : size;
    }
    return text;
  };
}
