import { settingType } from '../config/setting.ts';

export const statements = settingType('SQL', (value) =>
  (value.match(/(?:;;|[^;])+/g) ?? []).map((statement) => statement.replaceAll(';;', ';').trim()).filter(Boolean),
);

export const hostName = settingType('host', (value) => {
  if (/[\s@"']|:\/\/|^[^:]*:[^:]*$/.test(value)) throw new Error('expected a host name or address alone, with no port');
  return value.replace(/^\[(.*)\]$/, '$1');
});

export const placeholder = settingType('text', (value) => {
  if (!value.startsWith('hex:')) return Buffer.from(value);
  if (!/^hex:([0-9a-fA-F]{2})*$/.test(value)) throw new Error('expected pairs of hexadecimal digits after hex:');
  return Buffer.from(value.slice(4), 'hex');
});
