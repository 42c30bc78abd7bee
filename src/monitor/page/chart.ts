import { html, svg } from './elements.ts';
import type { Point } from './status.ts';
import { clock } from './units.ts';

const LEAST_SPAN_MS = 60_000;

/** A line that stretches with its box. The labels are outside the drawing, so that they keep their size. */
export function chart(points: readonly Point[], figure: 'rate' | 'lag', unit: (value: number) => string): Element {
  const [first, last] = [points[0], points.at(-1)];
  if (!first || !last) return html('p', { class: 'chart quiet' }, 'The first sample is a few seconds away.');
  const start = Math.min(first.timeMs, last.timeMs - LEAST_SPAN_MS);
  const peak = Math.max(...points.map((point) => point[figure]));
  const top = roundUp(peak);
  const x = ({ timeMs }: Point) => ((100 * (timeMs - start)) / (last.timeMs - start)).toFixed(2);
  const line = points.map((point) => `${x(point)},${(100 - (100 * point[figure]) / top).toFixed(2)}`).join(' ');
  const description = `Now ${unit(last[figure])}, at most ${unit(peak)} since ${clock(first.timeMs)}`;
  const labels = (axis: string, texts: string[]) =>
    html('div', { class: axis }, ...texts.map((text) => html('span', {}, text)));
  return html(
    'div',
    { class: 'chart' },
    labels('values', [top, top / 2, 0].map(unit)),
    svg(
      'svg',
      { viewBox: '0 0 100 100', preserveAspectRatio: 'none', role: 'img' },
      svg('title', {}, description),
      svg('path', { class: 'grid', d: 'M0 0H100M0 50H100M0 100H100' }),
      svg('polygon', { points: `${x(first)},100 ${line} 100,100` }),
      svg('polyline', { points: line }),
    ),
    labels('times', [start, last.timeMs].map(clock)),
  );
}

/** To 1, 2, 4, 6 or 8 times a power of ten, whose halves are round too. */
function roundUp(value: number): number {
  if (value <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}
