import type { Configuration } from '../config/configuration.ts';
import { refused, section } from '../config/setting.ts';

export const converterSettings = section({
  title: 'Columns',
  prefixes: ['debezium.source.'],
  settings: {},
  inert: [refused('converters', 'Java converter classes cannot be loaded.')],
});

export async function readConverters(configuration: Configuration) {
  return configuration.read(converterSettings);
}
