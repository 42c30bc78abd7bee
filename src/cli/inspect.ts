import { Inspection } from '../engine/inspection.ts';
import { makePlan } from '../engine/plan.ts';
import { simpleLogger } from '../model/reporting.ts';
import type { Flags } from './command.ts';
import { configurationFor } from './configuration.ts';

/** Runs the action on the configuration's sources and offsets, and then lets go of them. */
export async function inspecting<T>(flags: Flags, action: (inspection: Inspection) => Promise<T>): Promise<T> {
  const inspection = new Inspection(
    await makePlan(await configurationFor(flags)),
    simpleLogger(() => {}),
  );
  return action(inspection).finally(() => inspection.close());
}
