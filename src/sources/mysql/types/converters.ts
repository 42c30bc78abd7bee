import { matchesAny } from '../../../capture/filters.ts';
import type { OptionReader } from '../../../config/option-reader.ts';
import { flag, patterns, section } from '../../../config/setting.ts';
import { required, type Schema, withParameters } from '../../../model/schema.ts';
import type { Value } from '../../../model/value.ts';
import type { Converter, MappedColumn } from './mapper.ts';
import { withValues } from './mapping.ts';
import { zeroDateSettings, zeroDates } from './zero-dates.ts';

const CLASS_NAME = /^io\.debezium\.connector\.(?:binlog|mysql)\.converters\.(\w+)$/;

const booleanSettings = section({
  title: 'TinyIntOneToBooleanConverter',
  prefixes: ['debezium.source.<alias>.'],
  settings: {
    selector: patterns('selector', 'Only these columns, as `database.table.column`.'),
    checksLength: flag('length.checker', 'Only `TINYINT(1)`. MySQL 8 drops the 1 of an unsigned one.', {
      default: true,
    }),
  },
});

const jdbcSinkSettings = section({
  title: 'JdbcSinkDataTypesConverter',
  prefixes: ['debezium.source.<alias>.'],
  settings: {
    booleans: patterns('selector.boolean', 'Columns to send as the `int16` 0 or 1.'),
    reals: patterns('selector.real', 'Columns to send as `double`.'),
    texts: patterns('selector.string', 'Columns whose schema is to name their character set.'),
    asDouble: flag('treat.real.as.double', 'Otherwise they are sent as `float`.', { default: true }),
  },
});

export const converterSections = [booleanSettings, jdbcSinkSettings, zeroDateSettings];

const isTrue = (value: Value) => Number(value) > 0;

function retyped(column: MappedColumn, type: Schema, convert: (value: Value) => Value): MappedColumn {
  const unlessNull = (value: Value) => (value === null ? null : convert(value));
  const { optional, defaultValue } = column.schema;
  return {
    ...column,
    schema: { ...type, optional, ...(defaultValue !== undefined && { defaultValue: convert(defaultValue) }) },
    mapping: withValues(column.mapping, unlessNull),
    fallback: unlessNull(column.fallback),
  };
}

function booleans(options: OptionReader): Converter {
  const { selector, checksLength } = options.read(booleanSettings);
  return (name, column, { kind }) => {
    const isChosen = kind === 'tinyint' && (!checksLength || column.length === 1);
    if (!isChosen || (selector && !matchesAny(selector, name))) return undefined;
    return retyped(column, required('boolean'), isTrue);
  };
}

function forJdbcSink(options: OptionReader): Converter {
  const settings = options.read(jdbcSinkSettings);
  return (name, column, { kind, charsetName }) => {
    if ((kind === 'boolean' || kind === 'tinyint') && matchesAny(settings.booleans, name))
      return retyped(column, required('int16'), (value) => Number(isTrue(value)));
    if ((kind === 'float' || kind === 'double') && matchesAny(settings.reals, name)) {
      return settings.asDouble
        ? retyped(column, required('double'), Number)
        : retyped(column, required('float'), (value) => Math.fround(Number(value)));
    }
    if (!column.isText || !charsetName || !matchesAny(settings.texts, name)) return undefined;
    return {
      ...column,
      schema: withParameters(column.schema, { '__debezium.source.column.character_set': charsetName }),
    };
  };
}

const BUILT_IN = new Map([
  [booleanSettings.title, booleans],
  [jdbcSinkSettings.title, forJdbcSink],
  [zeroDateSettings.title, zeroDates],
]);

/** Undefined if the type is none of the classes that come with Debezium's connector. */
export function builtInConverter(type: string, options: OptionReader): Converter | undefined {
  return BUILT_IN.get(CLASS_NAME.exec(type)?.[1] ?? '')?.(options);
}
