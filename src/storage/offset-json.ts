import type { Offset } from '../model/position.ts';
import { parseInt64 } from '../model/value.ts';

/** Reads a flat JSON object with its integers exact. Undefined if the text is anything else. */
export function parseOffset(text: string): Offset | undefined {
  try {
    // JSON.parse would round a long integer, so each is first wrapped as an array around its digits.
    const wrapped = text.replace(/"(?:\\.|[^"\\])*"|(\[)|(?<![\d.eE+-])(-?\d{16,})(?![\d.eE])/gs, wrap);
    const parsed: unknown = JSON.parse(wrapped);
    if (typeof parsed !== 'object' || parsed === null || Array.isArray(parsed)) return undefined;
    const members = Object.entries(parsed).map(([name, value]: [string, unknown]) => [name, unwrap(value)] as const);
    return Object.fromEntries(members);
  } catch {
    return undefined;
  }
}

function wrap(found: string, bracket?: string, digits?: string): string {
  if (bracket) throw new Error('not flat');
  return digits ? `["${digits}"]` : found;
}

function unwrap(value: unknown): Offset[string] {
  if (Array.isArray(value)) return parseInt64(String(value[0]));
  if (typeof value === 'object' && value !== null) throw new Error('not flat');
  return value as Offset[string];
}
