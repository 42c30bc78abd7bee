import type { Value } from '../../../model/value.ts';
import type { TypeMapping } from './mapping.ts';
import { numericSize } from './numbers.ts';
import type { PgType } from './registry.ts';

const EPOCH = '1970-01-01 00:00:00';

/** The types whose defaults Debezium puts in the schema, each with the text that stands for a computed default. */
const COMPUTED: Readonly<Record<string, string>> = {
  ...{ int2: '0', int4: '0', int8: '0', float4: '0', float8: '0', numeric: '0', bit: '0', varbit: '0' },
  ...{ text: '', varchar: '', bpchar: '', xml: '', json: '{}', jsonb: '{}' },
  uuid: '00000000-0000-0000-0000-000000000000',
};

/** For these, any expression counts as computed, not only a function call. */
const ALWAYS_COMPUTED: Readonly<Record<string, string>> = {
  bool: 'f',
  date: '1970-01-01',
  time: '00:00:00',
  timestamp: EPOCH,
  timestamptz: `${EPOCH}+00`,
  interval: '00:00:00',
};

const LITERAL = /^\(*(?:'((?:[^']|'')*)'|(-?\d+(?:\.\d+)?)|(true|false))\)*(?:::[^'|+*/<>=-]+)?$/s;
const FUNCTION_CALL = /^\(*[\w."]+\(/;

/** A column's default as its schema states it. `expression` is what `pg_get_expr` prints. */
export function defaultOf(expression: string, type: PgType, modifier: number, mapping: TypeMapping): Value | undefined {
  const name = type.labels ? 'text' : type.name;
  const computed = COMPUTED[name] ?? ALWAYS_COMPUTED[name];
  if (typeof computed !== 'string' || mapping.schema.type === 'struct' || /^\(*NULL\b/.test(expression))
    return undefined;

  const [isLiteral, quoted, number, truth] = LITERAL.exec(expression) ?? [];
  const literal = quoted?.replaceAll("''", "'") ?? number ?? (name === 'bool' ? truth?.[0] : truth);
  const isComputed = name in ALWAYS_COMPUTED || FUNCTION_CALL.test(expression);
  const text = isLiteral ? literal : isComputed ? computed : undefined;
  if (text === undefined) return undefined;

  // A literal that the column would round is not the value that rows get.
  const decimals = text.split('.')[1]?.replace(/0+$/, '').length ?? 0;
  const scale = name === 'numeric' ? numericSize(modifier)?.scale : undefined;
  if (name.startsWith('int') && name !== 'interval' && !/^-?\d+$/.test(text)) return undefined;
  if (scale !== undefined && decimals > Math.max(scale, 0)) return undefined;
  try {
    const padded = scale && scale > 0 && /^-?\d/.test(text) ? padFraction(text, scale) : text;
    return mapping.decode(padded);
  } catch {
    // A default in another type's spelling, or one that the schema cannot hold. Rows still carry their real values.
    return undefined;
  }
}

function padFraction(text: string, scale: number): string {
  const [whole, fraction = ''] = text.split('.');
  return `${whole}.${fraction.padEnd(scale, '0').slice(0, scale)}`;
}
