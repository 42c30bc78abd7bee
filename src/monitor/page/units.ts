const whole = new Intl.NumberFormat('en');
const rough = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const brief = new Intl.NumberFormat('en', { maximumSignificantDigits: 3, notation: 'compact' });

export const count = whole.format;

export function perSecond(rate: number): string {
  return `${brief.format(rate)}/s`;
}

export function bytes(size: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = units.findLastIndex((_, at) => at === 0 || size >= 1000 ** at);
  return `${rough.format(size / 1000 ** power)} ${units[power]}`;
}

export function duration(seconds: number): string {
  if (seconds > 0 && seconds < 1) return `${rough.format(seconds * 1000)} ms`;
  if (seconds < 120) return `${rough.format(seconds)} s`;
  if (seconds < 7200) return `${rough.format(seconds / 60)} min`;
  return seconds < 172_800 ? `${rough.format(seconds / 3600)} h` : `${rough.format(seconds / 86_400)} days`;
}

export function clock(timeMs: number): string {
  return new Date(timeMs).toLocaleTimeString();
}

export function moment(timeMs: number): string {
  return new Date(timeMs).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
}
