import { Unconvertible } from '../../../capture/failures.ts';

/** Reads the `"…"` that starts at `start`, in which a backslash escapes the next character. */
export function readQuoted(text: string, start: number): { value: string; end: number } {
  if (text[start] !== '"') throw new Unconvertible('its text lacks an opening quote');
  let hasEscapes = false;
  for (let at = start + 1; at < text.length; at++) {
    if (text[at] === '\\') {
      hasEscapes = true;
      at++;
    } else if (text[at] === '"') {
      const value = text.slice(start + 1, at);
      return { value: hasEscapes ? value.replace(/\\(.)/gs, '$1') : value, end: at + 1 };
    }
  }
  throw new Unconvertible('its text lacks a closing quote');
}
