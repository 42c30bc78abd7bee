import { choice, flag, meaningless, section } from '../../config/setting.ts';
import { type FormatPlugin, formatPrefixes } from '../format.ts';
import { createJsonConverter } from './converter.ts';

const jsonSettings = section({
  title: 'JSON format',
  prefixes: ['debezium.format.'],
  settings: {
    withSchemas: flag(
      'schemas.enable',
      'Wrap each document as `{"schema":…,"payload":…}`. Like the other options of a format, it can be set for ' +
        'one part, as in `debezium.format.key.schemas.enable`.',
      { default: true },
    ),
    decimals: choice(['base64', 'numeric'])('decimal.format', 'Write decimals as encoded bytes or as JSON numbers.', {
      default: 'base64',
    }),
    replaceNullWithDefault: flag(
      'replace.null.with.default',
      "Write a NULL as its column's default, as Debezium does. `false` keeps the NULL.",
      { default: true },
    ),
  },
  inert: [meaningless('schemas.cache.size', "A schema's text is kept for as long as the schema is in use.")],
});

export const plugin: FormatPlugin = {
  sections: [jsonSettings],
  configure(configuration, part) {
    const options = configuration.read(jsonSettings, formatPrefixes(part));
    return { replacesNullWithDefault: options.replaceNullWithDefault, create: () => createJsonConverter(options) };
  },
};
