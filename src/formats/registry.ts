import { choice, section } from '../config/setting.ts';
import type { FormatPlugin } from './format.ts';

const json = async (): Promise<FormatPlugin> => (await import('./json/index.ts')).plugin;

export const FORMATS = { json, jsonbytearray: json };

const format = choice(Object.keys(FORMATS) as (keyof typeof FORMATS)[]);

export const formatSettings = section({
  title: 'Formats',
  prefixes: ['debezium.format.'],
  settings: {
    key: format('key', 'How keys are written.', { default: 'json' }),
    value: format('value', 'How values are written.', { default: 'json' }),
    header: format('header', 'How header values are written.', { default: 'json' }),
  },
});
