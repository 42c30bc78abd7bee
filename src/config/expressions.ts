import { readSecretFile } from './files/secret-file.ts';

const MAX_DEPTH = 32;
const FILE = 'file::';

type Resolve = (name: string) => string | undefined;

/**
 * Replaces `${name}`, `${name:default}` and `${file::path}`. `$${` and `\${` give a literal `${`, and `$$` gives `$`.
 * What a file holds is taken as it is, and added to `secrets`.
 */
export function expand(text: string, resolve: Resolve, secrets?: Set<string>, depth = 0): string {
  if (depth > MAX_DEPTH) throw new Error('its ${…} expressions refer to each other in a circle');
  const inner = (part: string) => expand(part, resolve, secrets, depth + 1);
  let result = '';
  let at = 0;
  while (at < text.length) {
    if (text.startsWith('$$', at) || text.startsWith('\\${', at)) {
      result += '$';
      at += 2;
    } else if (text.startsWith(`\${${FILE}`, at)) {
      const { end } = delimit(text, at + 2);
      const secret = readSecretFile(inner(text.slice(at + 2 + FILE.length, end)));
      secrets?.add(secret.trim());
      result += secret;
      at = end + 1;
    } else if (text.startsWith('${', at)) {
      const { colon, end } = delimit(text, at + 2);
      const name = inner(text.slice(at + 2, colon ?? end));
      const value = resolve(name) ?? (colon === undefined ? undefined : text.slice(colon + 1, end));
      if (value === undefined) {
        throw new Error(
          `\${${name}} is not set. Set it, give a default as \${${name}:value}, or write $\${ for the text \${`,
        );
      }
      result += inner(value);
      at = end + 1;
    } else {
      result += text[at++];
    }
  }
  return result;
}

function delimit(text: string, start: number): { colon: number | undefined; end: number } {
  let colon: number | undefined;
  let nesting = 0;
  for (let at = start; at < text.length; at++) {
    if (text.startsWith('${', at)) nesting++;
    else if (text[at] === ':' && nesting === 0) colon ??= at;
    else if (text[at] === '}' && nesting-- === 0) return { colon, end: at };
  }
  throw new Error('a ${ is never closed. Close it, or write $${ for the text ${');
}
