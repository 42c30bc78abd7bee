import { splitDays } from '../parts/connect-times.ts';
import { dateOf, daysOf, MONTHS, splitDatePattern, WEEKDAYS, weekdayOf, weekStart } from './date-pattern.ts';

interface Moment extends ReturnType<typeof dateOf> {
  readonly days: number;
  readonly millisOfDay: number;
}

const weekYear = ({ days }: Moment) => dateOf(weekStart(days) + 6).year;
const weeksSince = (first: number, days: number) => (weekStart(days) - weekStart(first)) / 7 + 1;
const hour = ({ millisOfDay }: Moment) => Math.floor(millisOfDay / 3_600_000);

const NUMBERS: Readonly<Record<string, (moment: Moment) => number>> = {
  y: ({ year }) => (year > 0 ? year : 1 - year),
  Y: weekYear,
  M: ({ month }) => month,
  L: ({ month }) => month,
  w: (moment) => weeksSince(daysOf(weekYear(moment), 1, 1), moment.days),
  W: ({ year, month, days }) => weeksSince(daysOf(year, month, 1), days),
  D: ({ year, days }) => days - daysOf(year, 1, 1) + 1,
  d: ({ day }) => day,
  F: ({ day }) => Math.ceil(day / 7),
  u: ({ days }) => weekdayOf(days) || 7,
  H: hour,
  k: (moment) => hour(moment) || 24,
  K: (moment) => hour(moment) % 12,
  h: (moment) => hour(moment) % 12 || 12,
  m: ({ millisOfDay }) => Math.floor(millisOfDay / 60_000) % 60,
  s: ({ millisOfDay }) => Math.floor(millisOfDay / 1000) % 60,
  S: ({ millisOfDay }) => millisOfDay % 1000,
};

function writerOf(letter: string, count: number): (moment: Moment) => string {
  const named = (name = '') => (count > 3 ? name : name.slice(0, 3));
  if ('ML'.includes(letter) && count > 2) return ({ month }) => named(MONTHS[month - 1]);
  const number = NUMBERS[letter];
  if (number) {
    const isShortYear = 'yY'.includes(letter) && count === 2;
    return (moment) => String(isShortYear ? number(moment) % 100 : number(moment)).padStart(count, '0');
  }
  if (letter === 'E') return ({ days }) => named(WEEKDAYS[weekdayOf(days)]);
  if (letter === 'G') return ({ year }) => (year > 0 ? 'AD' : 'BC');
  if (letter === 'a') return (moment) => (hour(moment) < 12 ? 'AM' : 'PM');
  if (letter === 'z') return () => (count > 3 ? 'Coordinated Universal Time' : 'UTC');
  return () => (letter === 'Z' ? '+0000' : 'Z');
}

/** Writes milliseconds since 1970 as Java's `SimpleDateFormat` does in UTC. */
export function compileDateFormat(pattern: string): (millis: bigint) => string {
  const writers = splitDatePattern(pattern).map((part) =>
    typeof part === 'string' ? () => part : writerOf(part.letter, part.count),
  );
  return (millis) => {
    const { days, millisOfDay } = splitDays(millis);
    const { year, month, day } = dateOf(days);
    const moment = { days, millisOfDay, year, month, day };
    return writers.reduce((text, write) => text + write(moment), '');
  };
}
