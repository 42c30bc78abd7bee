import { Configuration } from '../../src/config/configuration.ts';
import { Layer } from '../../src/config/layer.ts';

/** A configuration made of these keys alone, as if they were the lines of a file. */
export function configurationOf(properties = {}) {
  const entries = Object.entries(properties).map(([key, value], index) => ({
    key,
    value: String(value),
    origin: `test.properties:${index + 1}`,
    isVariable: false,
  }));
  return new Configuration([new Layer(entries)], ['test.properties']);
}

/** A logger that keeps its lines, as `LEVEL message`. */
export function recordingLog() {
  const lines = [];
  const at = (level) => (message) => lines.push(`${level} ${message}`);
  const log = { lines, trace: at('TRACE'), debug: at('DEBUG'), info: at('INFO'), warn: at('WARN'), error: at('ERROR') };
  return Object.assign(log, { child: () => log });
}
