import { isUtf8 } from 'node:buffer';
import { SIZE_REMEDY, TEXT_REMEDY, UnfitBody } from './errors.ts';
import type { Settings } from './settings.ts';

const LARGEST_BODY = 1024 * 1024;
const FORBIDDEN = /[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/;

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function asText(value: Buffer): string | undefined {
  if (!isUtf8(value)) return undefined;
  const text = value.toString();
  if (!FORBIDDEN.test(text)) return text;
  // JSON may hold these two as they are, and means the same with them escaped.
  return isJson(text) ? text.replaceAll('\ufffe', '\\uFFFE').replaceAll('\uffff', '\\uFFFF') : undefined;
}

/** The body for a value, or why SQS would never take it. */
export function bodyOf(value: Buffer, encoding: Settings['encoding']): string | UnfitBody {
  const body = encoding === 'base64' ? value.toString('base64') : asText(value);
  if (body === undefined) return new UnfitBody('the value is not text that SQS allows', TEXT_REMEDY);
  if (body === '') return new UnfitBody('SQS takes no empty body', 'Use a format that never writes an empty value.');
  return Buffer.byteLength(body) > LARGEST_BODY ? new UnfitBody('SQS takes at most 1 MiB', SIZE_REMEDY) : body;
}
