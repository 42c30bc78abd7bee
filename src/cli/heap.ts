import { setFlagsFromString } from 'node:v8';

const FLAG = '--heap-growing-percent';

/**
 * On a machine with much memory, V8 lets garbage grow to several times the live heap before it collects.
 * Call this late: Node's own modules load more slowly once a flag has changed.
 */
export function limitHeapGrowth(): void {
  if (!process.execArgv.some((word) => word.replaceAll('_', '-').startsWith(FLAG))) setFlagsFromString(`${FLAG}=50`);
}
