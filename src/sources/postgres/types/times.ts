import { Unconvertible } from '../../../capture/failures.ts';
import { isoDate, isoTime } from '../../../model/calendar.ts';
import { required } from '../../../model/schema.ts';
import { type Int64, toInt64, type Value } from '../../../model/value.ts';
import type { TypeSettings } from '../settings.ts';
import { logical, type TypeMapping } from './mapping.ts';
import { MICROS_PER_DAY, type Moment, parseClock, parseInterval, parseMoment } from './time-text.ts';

const debezium = (name: string) => logical(`io.debezium.time.${name}`);
const connect = (name: string) => logical(`org.apache.kafka.connect.data.${name}`);

const LARGEST = 2n ** 63n - 1n;
/** The instants that Debezium sends for infinity and minus infinity. */
const INFINITE_MICROS = [9_223_372_036_825_200_000n, -9_223_372_036_832_400_000n] as const;

function withInfinity(future: Value, past: Value, decode: (text: string) => Value): TypeMapping['decode'] {
  return (text) => (text === 'infinity' ? future : text === '-infinity' ? past : decode(text));
}

/** The rows of one transaction usually share their `now()`. */
function rememberingLast(decode: TypeMapping['decode']): TypeMapping['decode'] {
  let lastText: string | undefined;
  let lastValue: Value = null;
  return (text) => {
    if (text !== lastText) {
      lastValue = decode(text);
      lastText = text;
    }
    return lastValue;
  };
}

function checked(value: bigint): Int64 {
  if (value > LARGEST || value < -LARGEST - 1n) throw new Unconvertible('it lies beyond 64 bits in this unit of time');
  return toInt64(value);
}

export function date({ times }: TypeSettings): TypeMapping {
  if (times === 'isostring') {
    const decode = withInfinity('infinity', '-infinity', (text) => `${isoDate(parseMoment(text).day)}Z`);
    return { schema: required('string', debezium('IsoDate')), decode, zero: '1970-01-01Z' };
  }
  return {
    schema: required('int32', times === 'connect' ? connect('Date') : debezium('Date')),
    decode: withInfinity(2 ** 31 - 1, -(2 ** 31), (text) => parseMoment(text).day),
    zero: 0,
  };
}

/** The modifier is the number of fraction digits, or -1 for the default of six. */
function fitsMillis(modifier: number): boolean {
  return modifier >= 0 && modifier <= 3;
}

export function time(modifier: number, { times }: TypeSettings): TypeMapping {
  if (times === 'isostring') {
    const decode = (text: string) => `${isoTime(parseClock(text) % MICROS_PER_DAY)}Z`;
    return { schema: required('string', debezium('IsoTime')), decode, zero: '00:00:00Z' };
  }
  if (times === 'nanoseconds') {
    return { schema: required('int64', debezium('NanoTime')), decode: (text) => parseClock(text) * 1000, zero: 0 };
  }
  if (times === 'connect' || (times === 'adaptive' && fitsMillis(modifier))) {
    const schema = required('int32', times === 'connect' ? connect('Time') : debezium('Time'));
    return { schema, decode: (text) => Math.floor(parseClock(text) / 1000), zero: 0 };
  }
  return { schema: required('int64', debezium('MicroTime')), decode: parseClock, zero: 0 };
}

export const ZONED_TIME: TypeMapping = {
  schema: required('string', debezium('ZonedTime')),
  decode: (text) => `${isoTime((parseClock(text) + MICROS_PER_DAY) % MICROS_PER_DAY)}Z`,
  zero: '00:00:00Z',
};

function isoMoment({ day, micros }: Moment, digits?: number): string {
  return `${isoDate(day)}T${isoTime(micros, digits)}Z`;
}

/** Counts in numbers while they are exact, which covers the years 1685 to 2255 in microseconds. */
function count(text: string, perDay: number, ofMicros: (micros: number) => number): Int64 {
  const { day, micros } = parseMoment(text);
  const [whole, part] = [day * perDay, ofMicros(micros)];
  if (Number.isSafeInteger(whole) && Number.isSafeInteger(whole + part)) return whole + part;
  return checked(BigInt(day) * BigInt(perDay) + BigInt(part));
}

export function timestamp(modifier: number, { times }: TypeSettings): TypeMapping {
  const [future, past] = INFINITE_MICROS;
  if (times === 'isostring') {
    const decode = withInfinity('+294247-01-10T04:00:25.2Z', '-290308-12-21T19:59:27.6Z', (text) =>
      isoMoment(parseMoment(text)),
    );
    return { schema: required('string', debezium('IsoTimestamp')), decode, zero: '1970-01-01T00:00:00Z' };
  }
  if (times === 'nanoseconds') {
    const decode = withInfinity(LARGEST, -LARGEST - 1n, (text) =>
      count(text, MICROS_PER_DAY * 1000, (micros) => micros * 1000),
    );
    return { schema: required('int64', debezium('NanoTimestamp')), decode, zero: 0 };
  }
  if (times === 'connect' || (times !== 'microseconds' && fitsMillis(modifier))) {
    const millis = (text: string) => count(text, MICROS_PER_DAY / 1000, (micros) => Math.floor(micros / 1000));
    const schema = required('int64', times === 'connect' ? connect('Timestamp') : debezium('Timestamp'));
    return { schema, decode: rememberingLast(withInfinity(future / 1000n, past / 1000n, millis)), zero: 0 };
  }
  const decode = withInfinity(future, past, (text) => count(text, MICROS_PER_DAY, (micros) => micros));
  return { schema: required('int64', debezium('MicroTimestamp')), decode: rememberingLast(decode), zero: 0 };
}

export function zonedTimestamp(modifier: number): TypeMapping {
  const digits = modifier < 0 ? 6 : modifier;
  const decode = (text: string): string => {
    // Sessions are in UTC, so for the years 1 to 9999 the text only needs rearranging.
    if (text[4] !== '-' || !text.endsWith('+00')) return isoMoment(parseMoment(text), digits);
    const fraction = digits > 0 ? `.${text.slice(20, -3).padEnd(digits, '0').slice(0, digits)}` : '';
    return `${text.slice(0, 10)}T${text.slice(11, 19)}${fraction}Z`;
  };
  return {
    schema: required('string', debezium('ZonedTimestamp')),
    decode: rememberingLast(withInfinity('infinity', '-infinity', decode)),
    zero: '1970-01-01T00:00:00Z',
  };
}

/** A twelfth of 365.25 days. */
const MICROS_PER_MONTH = 2_629_800_000_000n;

function intervalMicros(text: string): Int64 {
  const { years, months, days, micros } = parseInterval(text);
  return checked(BigInt(years * 12 + months) * MICROS_PER_MONTH + BigInt(days) * BigInt(MICROS_PER_DAY) + micros);
}

function isoInterval(text: string): string {
  const { years, months, days, micros } = parseInterval(text);
  const [hours, minutes, rest] = [micros / 3_600_000_000n, (micros / 60_000_000n) % 60n, Number(micros % 60_000_000n)];
  const seconds = (rest / 1e6).toFixed(6).replace(/\.?0+$/, '') || '0';
  return `P${years}Y${months}M${days}DT${hours}H${minutes}M${seconds}S`;
}

export function interval({ intervals }: TypeSettings): TypeMapping {
  if (intervals === 'numeric')
    return { schema: required('int64', debezium('MicroDuration')), decode: intervalMicros, zero: 0 };
  return { schema: required('string', debezium('Interval')), decode: isoInterval, zero: 'P0Y0M0DT0H0M0S' };
}
