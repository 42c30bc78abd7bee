import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** Up to this size, a space that grows freely saves time. */
const LARGE_SPACE_BYTES = 30 * 1024 * 1024;

/** V8 reads both flags anew at each collection. `unless` finds the options with which a user has chosen for that space. */
const BRAKES = [
  { space: 'new_space', flag: '--semi-space-growth-factor', on: 1, off: 2, unless: /semi.space/ },
  { space: 'old_space', flag: '--heap-growing-percent', on: 50, off: 0, unless: /heap.growing/ },
];

/** V8 sizes its heap by the machine's memory, and on a large machine keeps hundreds of megabytes of garbage. */
export function restrainHeap(nodeOptions: string): void {
  const brakes = BRAKES.filter(({ unless }) => !unless.test(nodeOptions)).map((brake) => ({ ...brake, isOn: false }));
  new PerformanceObserver(() => {
    const spaces = getHeapSpaceStatistics();
    for (const brake of brakes) {
      const size = spaces.find(({ space_name }) => space_name === brake.space)?.space_size ?? 0;
      const isLarge = size >= LARGE_SPACE_BYTES;
      if (isLarge !== brake.isOn) setFlagsFromString(`${brake.flag}=${isLarge ? brake.on : brake.off}`);
      brake.isOn = isLarge;
    }
  }).observe({ type: 'gc' });
}
