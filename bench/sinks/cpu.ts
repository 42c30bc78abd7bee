import { readdirSync, readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

interface Usage {
  readonly parent: number;
  readonly own: number;
  readonly ofEndedChildren: number;
}

function usages(): Map<number, Usage> {
  const all = new Map<number, Usage>();
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    try {
      const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
        .replace(/^.*\) /s, '')
        .split(' ');
      const seconds = (at: number) => (Number(fields[at]) + Number(fields[at + 1])) / TICKS_PER_SECOND;
      all.set(Number(pid), { parent: Number(fields[1]), own: seconds(11), ofEndedChildren: seconds(13) });
    } catch {
      // It has just ended.
    }
  }
  return all;
}

export function childProcesses(): number[] {
  return [...usages()].flatMap(([pid, { parent }]) => (parent === process.pid ? pid : []));
}

/** The seconds of CPU that each group of processes has used, with all that they have started. Linux only. */
export function cpuSeconds(...groups: (readonly number[])[]): number[] {
  const all = usages();
  const ofTree = (root: number): number => {
    const { own = 0, ofEndedChildren = 0 } = all.get(root) ?? {};
    return [...all].reduce(
      (sum, [pid, { parent }]) => sum + (parent === root ? ofTree(pid) : 0),
      own + ofEndedChildren,
    );
  };
  return groups.map((roots) => roots.reduce((sum, root) => sum + ofTree(root), 0));
}
