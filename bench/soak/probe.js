// Loaded into the server with --import. On SIGUSR2 it prints what a leak would make grow.
import { getEventListeners } from 'node:events';
import { readdirSync } from 'node:fs';

/** @type {Set<WeakRef<AbortSignal>>} */
const signals = new Set();
const seen = new WeakSet();
/** @param {Parameters<EventTarget['addEventListener']>} words */
AbortSignal.prototype.addEventListener = function (...words) {
  if (!seen.has(this)) signals.add(new WeakRef(this));
  seen.add(this);
  EventTarget.prototype.addEventListener.apply(this, words);
};

process.on('SIGUSR2', () => {
  globalThis.gc?.();
  let listeners = 0;
  for (const emitter of [process, ...Reflect.get(process, '_getActiveHandles')()]) {
    for (const name of emitter.eventNames?.() ?? []) listeners += emitter.listenerCount(name);
  }
  for (const reference of signals) {
    const signal = reference.deref();
    if (signal) listeners += getEventListeners(signal, 'abort').length;
    else signals.delete(reference);
  }
  const { heapUsed, rss } = process.memoryUsage();
  const handles = process.getActiveResourcesInfo().length;
  const files = readdirSync('/proc/self/fd').length;
  console.log(`probe ${(heapUsed / 2 ** 20).toFixed(1)} ${Math.round(rss / 2 ** 20)} ${handles} ${files} ${listeners}`);
});
