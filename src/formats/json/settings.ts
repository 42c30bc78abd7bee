import { choice, flag, meaningless, section, text } from '../../config/setting.ts';

export const jsonSettings = section({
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
  inert: [
    meaningless('schemas.cache.size', "A schema's text is kept for as long as the schema is in use."),
    meaningless('schema.content', 'It is for reading JSON, not for writing it.'),
  ],
});

/** Tells whether the registry's code is needed, without loading it. The registry reads and checks the key itself. */
export const registrySwitch = section({
  title: jsonSettings.title,
  prefixes: jsonSettings.prefixes,
  settings: { url: text('apicurio.registry.url', '', { secretPart: /:\/\/[^/:@]*:([^/]*)@/ }) },
});
