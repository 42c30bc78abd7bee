import { expect, test } from 'vitest';
import { namePattern, splitPatterns } from '../../src/config/setting.ts';

test.each([
  ['public.t', 'PUBLIC.T', 'public.t2'],
  ['a|b', 'b', 'ab'],
  ['\\Qa.b(\\E\\d', 'a.b(1', 'axb(1'],
  ['\\p{Alpha}+', 'abc', 'é'],
  ['[\\p{Digit}_]+\\P{Punct}', '1_a', '1_!'],
  ['\\p{IsLatin}\\p{L}', 'é日', '日é'],
  ['a\\hb', 'a b', 'a1b'],
  ['(?!tmp_).*', 'orders', 'tmp_1'],
  ['[a-z&&[^b]]++', 'ac', 'ab'],
  ['(?-i)a(?s).', 'a\n', 'A\n'],
  ['^\\w{2,3}$', 'ab', 'éé'],
])('%s', (pattern, matching, other) => {
  expect(namePattern(pattern).test(matching)).toBe(true);
  expect(namePattern(pattern).test(other)).toBe(false);
});

test.each(['(', 'a)(b', '*.orders', '[a'])('%s is refused', (pattern) => {
  expect(() => namePattern(pattern)).toThrow('not a valid regular expression');
});

test('commas inside a pattern do not split the list', () => {
  expect(splitPatterns('a{1,2}, b[,x] ,c\\,d,')).toEqual(['a{1,2}', 'b[,x]', 'c\\,d']);
});
