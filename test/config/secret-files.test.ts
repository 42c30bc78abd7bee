import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { integer, section, text } from '../../src/config/setting.ts';
import { configurationOf } from '../support/configure.ts';

const settings = section({
  title: 'Test',
  prefixes: ['debezium.'],
  settings: {
    password: text('password', 'A secret.', { secret: true }),
    url: text('url', 'No secret.'),
    port: integer(1)('port', 'A number.'),
  },
});
const folder = mkdtempSync(join(tmpdir(), 'tailrace-secrets-'));
afterAll(() => rmSync(folder, { recursive: true }));

function read(content, properties = { 'debezium.password': '${file::${folder}/secret}' }) {
  writeFileSync(join(folder, 'secret'), content);
  const configuration = configurationOf({ folder, ...properties });
  const values = configuration.read(settings);
  configuration.assertValid();
  return { ...values, shown: configuration.effective.get('debezium.url')?.value, secrets: [...configuration.secrets] };
}

test.each([
  ['plain', 'plain'],
  ['echoed\n', 'echoed'],
  ['\uFEFFnotepad é\r\n', 'notepad é'],
  ['$$ ${folder} \\${x} ${file::other} #\\n', '$$ ${folder} \\${x} ${file::other} #\\n'],
  ['-----BEGIN\nkey\n-----END\n', '-----BEGIN\nkey\n-----END'],
])('a file that holds %j gives %j', (content, password) => {
  expect(read(content)).toMatchObject({ password, secrets: [password] });
});

test('a file is a secret in any setting, also inside a value, through another key or as a default', () => {
  const properties = { token: '${unset:${file::${folder}/secret}}', 'debezium.url': 'https://host/${token}/events' };
  expect(read('a$$b\n', properties)).toMatchObject({ url: 'https://host/a$$b/events', secrets: ['a$$b'] });
});

test('where a value is shown, the expression stands for the file', () => {
  const url = 'https://host/bot${file::${folder}/secret}';
  expect(read('abc', { 'debezium.url': url })).toMatchObject({ url: 'https://host/botabc', shown: url });
  expect(() => read('abc', { 'debezium.port': url })).toThrow(`debezium.port is "${url}"`);
});

test('an escaped expression, and a name that only looks like one, read no file', () => {
  expect(read('', { 'debezium.url': '$${file::x} ${file:default}' }).url).toBe('${file::x} default');
});

test.each([
  ['absent', 'x', 'cannot be read (ENOENT'],
  ['.', 'x', 'cannot be read (EISDIR'],
  ['secret', ' \n', 'is empty'],
  ['secret', Buffer.from('wide', 'utf16le'), 'is not UTF-8'],
  ['secret', Buffer.from('café', 'latin1'), 'is not UTF-8'],
])('the mistake names the setting, the file and the cause: %s, %#', (name, content, cause) => {
  const path = `${folder}/${name}`;
  expect(() => read(content, { 'debezium.password': `\${file::${path}}` })).toThrow(
    `test.properties:2: debezium.password: the file "${path}" ${cause}`,
  );
});
