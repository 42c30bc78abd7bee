import { distance } from 'fastest-levenshtein';
import { dottedKey, type Entry } from './layer.ts';

// The environment and Java's options are shared with other programs, and Kubernetes adds variables named after services.
const MEANT_FOR_US = /^(debezium\.(source|sink|format|transforms|predicates)|quarkus|tailrace(?!\.(service|port)\b))\./;

/** A warning for each entry that nothing reads, with what was probably meant. Values are never shown. */
export function describeUnusedKeys(
  unused: readonly Entry[],
  declared: readonly string[],
  isSet: (key: string) => boolean,
): string[] {
  return unused.flatMap((entry) => {
    const key = dottedKey(entry);
    const inOurFile = !entry.isVariable && /:\d+$/.test(entry.origin);
    if (!inOurFile && !MEANT_FOR_US.test(key)) return [];
    const start = `${entry.origin}: ${entry.key} has no effect`;
    if (/^(debezium|quarkus|tailrace)\./.test(key)) {
      const meant = nearest(key, declared);
      return [meant ? `${start}. Did you mean ${meant}?` : `${start}: no such setting is in use.`];
    }
    return [`${start}, because it lacks the "debezium." prefix.${guessPrefixed(key, declared, isSet)}`];
  });
}

function guessPrefixed(key: string, declared: readonly string[], isSet: (key: string) => boolean): string {
  const meant = nearest(key, declared) ?? nearest(`debezium.source.${key}`, declared);
  if (!meant) return '';
  if (!isSet(meant)) return ` Did you mean ${meant}?`;
  const lastWord = key.slice(key.lastIndexOf('.'));
  const other = declared.find((candidate) => candidate.endsWith(lastWord) && !isSet(candidate));
  return ` Did you mean ${meant} (which is already set)${other ? ` or ${other}` : ''}?`;
}

function nearest(key: string, declared: readonly string[]): string | undefined {
  const tail = `.${key.replace(/^debezium\.(source\.)?/, '')}`;
  const misplaced = declared.filter((candidate) => candidate.endsWith(tail)).sort((a, b) => a.length - b.length);
  if (misplaced[0]) return misplaced[0];
  const [best] = declared
    .map((candidate) => ({ candidate, edits: distance(key.toLowerCase(), candidate.toLowerCase()) }))
    .sort((a, b) => a.edits - b.edits);
  return best && best.edits <= 4 ? best.candidate : undefined;
}
