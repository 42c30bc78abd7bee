import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import type { Entry } from '../layer.ts';

const MAX_DEPTH = 64;

/** Flattens nesting with dots. Values stay the text that was written, so `0123` and `no` are not reinterpreted. */
export function parseYaml(text: string, file: string, problems: string[]): Entry[] {
  const lineCounter = new LineCounter();
  // Pretty errors would quote the line, which may hold a secret.
  const document = parseDocument(text, { schema: 'failsafe', lineCounter, prettyErrors: false, uniqueKeys: false });
  const place = (offset = 0) => `${file}:${lineCounter.linePos(offset).line}`;
  for (const error of document.errors) {
    problems.push(`${place(error.pos[0])}: not valid YAML (${error.code.toLowerCase().replaceAll('_', ' ')}).`);
  }
  if (document.errors.length > 0) return [];

  const entries: Entry[] = [];
  const visit = (written: unknown, path: readonly string[], origin: string, depth: number): void => {
    const node = isAlias(written) ? written.resolve(document) : written;
    if (depth > MAX_DEPTH) {
      problems.push(`${origin}: nested more than ${MAX_DEPTH} deep, or an alias refers to itself.`);
    } else if (isMap(node)) {
      for (const { key, value } of node.items) {
        const name = scalarText(key).trim();
        // `~` gives a value to a key that also has keys below it; `<<` merges another map.
        const inner = name === '~' || name === '<<' || name === '' ? path : [...path, name];
        visit(value, inner, place(isNode(key) ? key.range?.[0] : 0), depth + 1);
      }
    } else if (path.length > 0) {
      const value = isSeq(node) ? node.items.map(scalarText).join(',') : scalarText(node);
      entries.push({ key: path.join('.'), value, origin, isVariable: false });
    } else if (scalarText(node) !== '' || isSeq(node)) {
      problems.push(`${origin}: expected "key: value" lines.`);
    }
  };
  visit(document.contents, [], place(), 0);
  return entries;
}

function scalarText(node: unknown): string {
  return isScalar(node) ? String(node.value ?? '') : '';
}
