import { readFileSync } from 'node:fs';
import type { Child } from '../scripts/servers/process.ts';

const TICKS_PER_SECOND = 100;

/** What a running process has used so far, as Linux tells it. */
export function usageOf({ process: { pid } }: Child): { cpuSeconds: number; peakMegabytes: number } {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .replace(/^.*\) /s, '')
    .split(' ')
    .slice(11, 13);
  const peak = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
  return { cpuSeconds: (Number(user) + Number(system)) / TICKS_PER_SECOND, peakMegabytes: Number(peak) / 1024 };
}
