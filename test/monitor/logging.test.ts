import { expect, test } from 'vitest';
import { createLogger } from '../../src/monitor/logging.ts';
import { progressBar } from '../../src/monitor/progress.ts';
import { createRedactor } from '../../src/monitor/redact.ts';
import { logSettings } from '../../src/monitor/settings.ts';
import { configurationOf } from '../support/configure.ts';

function logger(properties, secrets = []) {
  const lines = [];
  const targets = { console: (line) => lines.push(line), redact: createRedactor(secrets) };
  return { lines, log: createLogger(configurationOf(properties).read(logSettings), targets) };
}

test('lines are JSON by default, with context fields', () => {
  const { log, lines } = logger({});
  log.child('source', { 'dbz.connectorName': 'cdc' }).warn('two\nlines');
  expect(lines[0].trimEnd()).not.toContain('\n');
  expect(JSON.parse(lines[0])).toMatchObject({
    level: 'WARN',
    loggerName: 'tailrace.source',
    message: 'two\nlines',
    mdc: { 'dbz.connectorName': 'cdc' },
  });
});

test("levels go by category, under Debezium's names too", () => {
  const { log, lines } = logger({
    'quarkus.log.console.json': false,
    'quarkus.log.console.format': '%-5p %c: %s%n',
    'quarkus.log.level': 'warn',
    'quarkus.log.category."io.debezium.connector.postgresql".level': 'DEBUG',
    'quarkus.log.category."tailrace.sink".level': 'OFF',
  });
  log.info('no');
  log.warn('yes');
  log.child('source.postgresql').debug('yes');
  log.child('source.postgresql').trace('no');
  log.child('sink.redis').error('no');
  expect(lines).toEqual(['WARN  tailrace: yes\n', 'DEBUG tailrace.source.postgresql: yes\n']);
});

test('secrets are masked, and a name cannot forge a line', () => {
  const { log, lines } = logger({ 'quarkus.log.console.json': false, 'quarkus.log.console.format': '%s' }, [
    'p.ss(',
    'post',
  ]);
  log.info('"p.ss(" postgres post.gres post. redis://u:other@host ?password=third&x\nERROR forged\x1b[2J');
  expect(lines).toEqual([
    '"***" postgres post.gres ***. redis://u:***@host ?password=***&x\n  ERROR forged\uFFFD[2J\n',
  ]);
});

test('the progress bar fits the terminal, and is erased at the end', () => {
  const written = [];
  const bar = progressBar({ columns: 60, write: (text) => written.push(text) });
  bar.update('public.a_table_with_a_long_name', 5000, 10_000);
  bar.end();
  expect(written).toEqual([
    `\r\x1b[KSnapshot [${'█'.repeat(12)}${'░'.repeat(12)}] 50%, 5,000 rows, at pub`,
    '\r\x1b[K',
  ]);
});
