import { toRegExp } from 'oniguruma-to-es';
import { messageOf } from '../model/errors.ts';

// Java's meaning of the escapes that Oniguruma would silently read otherwise. Its POSIX classes are ASCII only.
const CLASSES: Readonly<Record<string, string>> = {
  h: ' \\t\\u00A0\\u1680\\u180E\\u2000-\\u200A\\u202F\\u205F\\u3000',
  v: '\\n-\\r\\u0085\\u2028\\u2029',
  Lower: 'a-z',
  Upper: 'A-Z',
  ASCII: '\\x00-\\x7F',
  Alpha: 'a-zA-Z',
  Digit: '0-9',
  Alnum: 'a-zA-Z0-9',
  Punct: '!-/:-@\\[-`{-~',
  Graph: '!-~',
  Print: ' -~',
  Blank: ' \\t',
  Cntrl: '\\x00-\\x1F\\x7F',
  XDigit: '0-9a-fA-F',
  Space: ' \\t-\\r',
};

const DIFFERENT_IN_JAVA =
  /\\Q(.*?)(?:\\E|$)|\\([pP])\{(\w+)\}|\\x(\w\w)|\\(.)|\(\?([a-zA-Z-]+)([:)])|(\{\d+(?:,\d*)?\}(?=\+)|\{\d+\}(?=\?))./gs;

function toOniguruma(source: string): string {
  return source.replace(DIFFERENT_IN_JAVA, (found: string, ...groups: (string | undefined)[]) => {
    const [quoted, property, name, hex, escaped, flags, flagsEnd, count] = groups;
    if (quoted !== undefined) return quoted.replace(/[^\w\u0080-\uffff]/g, '\\$&');
    // To Oniguruma, `\xE9` is a byte, and `+` or `?` after a count is one more quantifier.
    if (hex) return `\\u00${hex}`;
    if (count) return count;
    if (flags) {
      // Java's `s` is Oniguruma's `m`. Java's `m` is applied to the whole pattern, and case folding is always Unicode's.
      const kept = flags.replace(/[mud]/g, '').replace('s', 'm').replace(/-$/, '');
      return kept ? `(?${kept}${flagsEnd}` : flagsEnd === ':' ? '(?:' : '';
    }
    const letter = property ?? escaped ?? '';
    const members = CLASSES[name ?? letter.toLowerCase()];
    if (members) return `[${letter === letter.toUpperCase() ? '^' : ''}${members}]`;
    return name ? `\\${property}{${name.replace(/^Is/, '')}}` : found;
  });
}

interface JavaRegexOptions {
  /** Match the whole text, as Java's `matches()` does. */
  readonly whole?: boolean;
  readonly ignoreCase?: boolean;
  readonly global?: boolean;
}

export function compileJavaRegex(source: string, { whole, ignoreCase, global }: JavaRegexOptions = {}): RegExp {
  const rules = { captureGroup: true, singleline: !/\(\?[a-z]*m/.test(source) };
  const options = { flags: ignoreCase ? 'DSWi' : 'DSW', global, rules };
  try {
    const pattern = toOniguruma(source);
    // Compiled alone first, because the wrapping could balance a stray bracket.
    const anywhere = toRegExp(pattern, options);
    return whole ? toRegExp(`\\A(?:${pattern})\\z`, options) : anywhere;
  } catch (error) {
    throw new Error(`"${source}" is not a valid regular expression (${messageOf(error)})`);
  }
}
