import { type ByteWriter, SHORTEST_FOR_RUNTIME } from '../byte-writer.ts';

export const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const SHORT_TEXT = 96;

const NOT_PLAIN_ASCII = /[^ !#-[\]-\x7f]/;
const NEEDS_ESCAPE = /["\\\x00-\x1f\ud800-\udfff]/;
const SPELT_OTHERWISE = /[\x00-\x07\x0b\x0e-\x1f\ud800-\udfff]/;

/** Escapes as Debezium does: upper-case hexadecimal digits, and each half of a surrogate pair. */
export function quote(text: string): string {
  const quoted = JSON.stringify(text);
  if (!SPELT_OTHERWISE.test(text)) return quoted;
  return quoted.replace(/\\u([0-9a-f]{4})|\\.|([\ud800-\udfff])/g, (found, digits?: string, half?: string) => {
    const hex = digits ?? half?.charCodeAt(0).toString(16);
    return hex ? `\\u${hex.toUpperCase()}` : found;
  });
}

export function writeString(out: ByteWriter, text: string): void {
  // Text that opens like JSON has quotes in it, so testing it would be wasted.
  if (text.length > SHORTEST_FOR_RUNTIME && (text.charCodeAt(0) | 0x20) !== 0x7b && !NOT_PLAIN_ASCII.test(text)) {
    out.byte(QUOTE);
    out.ascii(text);
    out.byte(QUOTE);
    return;
  }
  if (text.length <= SHORT_TEXT && writeShortAscii(out, text)) return;
  if (NEEDS_ESCAPE.test(text)) {
    writeEscaped(out, text);
  } else {
    out.byte(QUOTE);
    out.utf8(text);
    out.byte(QUOTE);
  }
}

const PIECE_CHARACTERS = 8192;
/** A character takes three bytes at most. */
const scratch = Buffer.allocUnsafeSlow(PIECE_CHARACTERS * 3);
/** UTF-8 starts with this byte or a higher one for a surrogate pair, and for the stand-in of half of one. */
const MAYBE_SURROGATE = 0xef;

/** In pieces, so that a large value needs no copy of its own size. */
function writeEscaped(out: ByteWriter, text: string): void {
  out.reserve(text.length + (text.length >> 3) + Math.min(text.length, PIECE_CHARACTERS) * 2);
  out.byte(QUOTE);
  for (let at = 0; at < text.length; at += PIECE_CHARACTERS) {
    const piece = text.slice(at, at + PIECE_CHARACTERS);
    if (!writeWithBackslashes(out, piece)) out.utf8(quote(piece).slice(1, -1));
  }
  out.byte(QUOTE);
}

/** Gives up, having written nothing, unless quotes and backslashes are all that need escaping, as in most JSON. */
function writeWithBackslashes(out: ByteWriter, piece: string): boolean {
  const size = scratch.write(piece);
  out.reserve(size * 2);
  const { buffer } = out;
  let { position } = out;
  for (let at = 0; at < size; at++) {
    const byte = scratch[at] as number;
    if (byte < 0x20 || byte >= MAYBE_SURROGATE) return false;
    if (byte === QUOTE || byte === BACKSLASH) buffer[position++] = BACKSLASH;
    buffer[position++] = byte;
  }
  out.position = position;
  return true;
}

/** Gives up, having written nothing, at a character that is not printable ASCII. */
function writeShortAscii(out: ByteWriter, text: string): boolean {
  const { length } = text;
  out.reserve(length * 2 + 2);
  const { buffer } = out;
  let { position } = out;
  buffer[position++] = QUOTE;
  for (let at = 0; at < length; at++) {
    const code = text.charCodeAt(at);
    if (code < 0x20 || code > 0x7f) return false;
    if (code === QUOTE || code === BACKSLASH) buffer[position++] = BACKSLASH;
    buffer[position++] = code;
  }
  buffer[position++] = QUOTE;
  out.position = position;
  return true;
}
