import { draftPlan } from '../engine/plan.ts';
import { type Command, printJson, printLine } from './command.ts';
import { configurationFor, readOwnSettings } from './configuration.ts';

export const command: Command = {
  help: `config [options]

Shows the settings in effect and where each came from, with secrets masked.
Exits with 1 if the configuration has a mistake.

Options:
  --all              Show defaults too
  --json             Print them as JSON`,
  options: { all: { type: 'boolean' }, json: { type: 'boolean' } },
  async run(flags) {
    const configuration = await configurationFor(flags);
    readOwnSettings(configuration);
    await draftPlan(configuration);
    const settings = [...configuration.effective.values()]
      .filter(({ origin }) => flags.all || origin !== 'default')
      .sort((a, b) => (a.key < b.key ? -1 : 1));
    const [warnings, { problems }] = [configuration.warnings(), configuration];
    if (flags.json) printJson({ settings, warnings, problems });
    else {
      for (const { key, value, origin } of settings) printLine(`${`${key}=${value}`.padEnd(72)}  # ${origin}`);
      for (const warning of warnings) printLine(`Warning: ${warning}`, process.stderr);
      for (const problem of problems) printLine(`Mistake: ${problem}`, process.stderr);
    }
    return problems.length > 0 ? 1 : 0;
  },
};
