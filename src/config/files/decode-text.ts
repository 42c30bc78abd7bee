import { isUtf8 } from 'node:buffer';

/** Reads a file as editors save it: UTF-8 or UTF-16, with or without a byte order mark, or Windows-1252. */
export function decodeText(bytes: Buffer): string {
  // Streaming avoids a short cut in Node 20 that reads Windows-1252 as Latin-1.
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes, { stream: true });
  // Marks inside the text come from joining files.
  return text.replace(/\r\n?/g, '\n').replace(/^\uFEFF+/gm, '');
}

function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}
