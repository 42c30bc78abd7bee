import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Child } from '../../scripts/servers/process.ts';

const unit = readFileSync('deploy/systemd/tailrace.service', 'utf8');

/** It only warns of a key that it does not know, so its output counts as well as its exit code. */
async function complaintsAbout(text) {
  const folder = mkdtempSync(join(tmpdir(), 'tailrace-systemd-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'tailrace.service'), text);
  const check = new Child('systemd-analyze', ['verify', '--recursive-errors=no', join(folder, 'tailrace.service')]);
  const code = await check.exit;
  if (check.output.includes('ENOENT')) throw new Error('This test needs systemd-analyze, from the package systemd.');
  return `${check.output}${code || ''}`;
}

test('systemd accepts the unit, and would not accept a misspelt one', async () => {
  expect(await complaintsAbout(unit)).toBe('');
  expect(await complaintsAbout(unit.replace('DynamicUser', 'DynamicUsr'))).toContain('DynamicUsr');
});
