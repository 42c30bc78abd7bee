import { type Command, printJson, printLine } from './command.ts';
import { inspecting } from './inspect.ts';
import { requireConsent } from './questions.ts';

export const command: Command = {
  help: `teardown [options]

Drops the configuration's slot, and its publication if Tailrace made it and no other slot
may be using it. Changes that were not yet delivered are lost. The offset stays, so a later
start refuses to skip the gap until you run: tailrace offsets reset

Options:
  --yes              Do not ask for confirmation
  --json             Print what was done as JSON`,
  options: { yes: { type: 'boolean' }, json: { type: 'boolean' } },
  run: (flags) =>
    inspecting(flags, async (inspection) => {
      const steps: { line: string; execute(): Promise<void> }[] = [];
      const kept: string[] = [];
      for (const { database, admin } of await inspection.sources()) {
        if (await admin.isInUse()) throw new Error('A server is running on this slot. Stop it first.');
        const plan = await admin.planTeardown();
        const place = database === undefined ? '' : ` -- in ${database}`;
        steps.push(...plan.statements.map((sql) => ({ line: sql + place, execute: () => admin.execute(sql) })));
        kept.push(...plan.kept);
      }
      const ran = steps.map(({ line }) => line);
      if (ran.length > 0)
        await requireConsent(flags, `This loses the changes that are not yet delivered:\n${ran.join('\n')}`);
      for (const { execute } of steps) await execute();
      if (flags.json) printJson({ ran, kept });
      else
        printLine(
          [...(ran.length > 0 ? ran.map((line) => `Ran ${line}`) : ['There is nothing to remove.']), ...kept].join(
            '\n',
          ),
        );
      return 0;
    }),
};
