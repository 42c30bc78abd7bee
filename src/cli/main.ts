#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { messageOf } from '../model/errors.ts';
import { VERSION } from '../model/version.ts';

const HELP = `Usage: tailrace [--config FILE]

Follows a database's log and delivers every change to one sink, at least once.

Options:
  -c, --config FILE  Read this .properties or YAML file, in place of the
                     application.properties or .yaml in config/ and conf/
  -h, --help         Show this help
  -v, --version      Show the version

Environment variables and .env override the file: DEBEZIUM_SINK_TYPE sets debezium.sink.type.

Exit codes: 0 after a clean end, 1 after a failure, 2 for wrong arguments.
`;

const OPTIONS = {
  config: { type: 'string', short: 'c' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

async function main(): Promise<number> {
  let values: { config?: string; help?: boolean; version?: boolean };
  try {
    ({ values } = parseArgs({ options: OPTIONS }));
  } catch (error) {
    process.stderr.write(`tailrace: ${messageOf(error)}\nTry: tailrace --help\n`);
    return 2;
  }
  if (values.help || values.version) {
    process.stdout.write(values.help ? HELP : `tailrace ${VERSION}\n`);
    return 0;
  }
  const { run } = await import('./run.ts');
  return run(values.config);
}

process.exitCode = await main();
// A client that leaves a socket behind must not keep a finished server alive.
setTimeout(() => process.exit(), 1000).unref();
