import type { Configuration } from '../config/configuration.ts';
import { loadConfiguration } from '../config/load.ts';
import { type Flags, textOf } from './command.ts';

export function configurationFor(flags: Flags): Promise<Configuration> {
  return loadConfiguration({ folder: process.cwd(), environment: process.env, file: textOf(flags, 'config') });
}
