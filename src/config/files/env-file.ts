import { parse } from 'dotenv';
import { type Entry, variableEntry } from '../layer.ts';

const ASSIGNMENT = /^[ \t]*(?:export[ \t]+)?([\w.-]+)[ \t]*(?:=|:[ \t])[ \t]*(.*)$/;
const WHOLLY_QUOTED = /^(["'`]).*\1[ \t]*(?:#.*)?$/;

/** dotenv's syntax, except that an unquoted value runs to the end of its line: a `#` in a password must survive. */
export function parseEnvFile(text: string, file: string): Entry[] {
  const parsed = parse(text);
  return text.split('\n').flatMap((line, index) => {
    const [, key = '', written = ''] = ASSIGNMENT.exec(line) ?? [];
    const value = Object.hasOwn(parsed, key) ? parsed[key] : undefined;
    if (value === undefined) return [];
    const quoted = WHOLLY_QUOTED.test(written) || value.includes('\n');
    return [variableEntry(key, quoted ? value : written, `${file}:${index + 1}`)];
  });
}
