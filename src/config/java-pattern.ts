import { compileJavaRegex } from './java-regex.ts';

const REPLACEMENT_PART = /\\(.?)|\$\{([a-zA-Z][a-zA-Z0-9]*)\}|\$(\d*)|[^\\$]+/gs;

type Piece = (match: RegExpMatchArray) => string;

/** A Java pattern with the operations of its `Matcher`. */
export class JavaPattern {
  readonly #whole: RegExp;
  readonly #anywhere: RegExp;

  constructor(source: string) {
    this.#whole = compileJavaRegex(source, { whole: true });
    this.#anywhere = compileJavaRegex(source, { global: true });
  }

  matches(text: string): boolean {
    return this.#whole.test(text);
  }

  find(text: string): IterableIterator<RegExpExecArray> {
    return text.matchAll(this.#anywhere);
  }

  /** As `String.split`, which drops empty pieces at the end. */
  split(text: string): string[] {
    const cuts = [...this.find(text)].filter((match) => match.index + match[0].length > 0);
    const starts = [0, ...cuts.map((match) => match.index + match[0].length)];
    const pieces = starts.map((start, at) => text.slice(start, cuts[at]?.index));
    return cuts.length === 0 ? pieces : pieces.slice(0, pieces.findLastIndex(Boolean) + 1);
  }

  /** As `replaceFirst`, or `replaceAll`. Throws at once if the replacement is malformed or names an unknown group. */
  replacer(replacement: string, all = false): (text: string) => string {
    const pieces = this.#parse(replacement);
    return (text) => {
      let result = '';
      let end = 0;
      for (const match of this.find(text)) {
        result += text.slice(end, match.index) + pieces.map((piece) => piece(match)).join('');
        end = match.index + match[0].length;
        if (!all) break;
      }
      return result + text.slice(end);
    };
  }

  /** As Kafka Connect's routers rename: undefined unless the whole name matches. */
  renamer(replacement: string): (name: string) => string | undefined {
    const replace = this.replacer(replacement);
    return (name) => (this.matches(name) ? replace(name) : undefined);
  }

  #parse(replacement: string): Piece[] {
    // With an empty alternative it always matches, and the match lists the groups.
    const groups = new RegExp(`${this.#anywhere.source}|`, this.#anywhere.flags).exec('') as RegExpExecArray;
    return [...replacement.matchAll(REPLACEMENT_PART)].map(([text, escaped, name, digits]): Piece => {
      if (escaped === '') throw new Error('the replacement ends in a backslash');
      if (digits === '') throw new Error('a $ in the replacement must start $1 or ${name}, or follow a backslash');
      if (name !== undefined) {
        if (!(name in (groups.groups ?? {}))) throw new Error(`the pattern has no group named ${name}`);
        return (match) => match.groups?.[name] ?? '';
      }
      if (digits === undefined) return () => escaped ?? text;
      // Digits belong to the number for as long as there is such a group.
      let length = 1;
      while (length < digits.length && Number(digits.slice(0, length + 1)) < groups.length) length++;
      const group = Number(digits.slice(0, length));
      if (group >= groups.length) throw new Error(`the pattern has no group ${group}`);
      return (match) => (match[group] ?? '') + digits.slice(length);
    });
  }
}
