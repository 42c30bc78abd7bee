import type { Report } from '../model/report.ts';
import { History } from './history.ts';
import { json, type Route } from './http-server.ts';

interface Reporter {
  report(): Promise<Report>;
  sample(): Report;
}

/** Metrics and the status page. What renders them is loaded by the first request. */
export function reportRoutes(reporter: Reporter, redact: (text: string) => string): Route[] {
  const history = new History(() => reporter.sample());
  const get = (path: string, answer: Route['answer']): Route => ({ method: 'GET', path, answer });
  return [
    get('/q/metrics', async () => (await import('./metrics.ts')).metricsAnswer(await reporter.report())),
    get('/q/status/data', async () => {
      const { statusOf } = await import('./status.ts');
      return json(200, statusOf(await reporter.report(), history.points, redact));
    }),
    get('/q/status', async ({ url = '' }) => {
      // The page's links are relative, so that it works below a proxy's prefix. A final slash would shift them.
      if (/^[^?]*\/(\?|$)/.test(url)) return { status: 308, headers: { location: '../status' } };
      return (await import('./page-files.ts')).pageFile('index.html');
    }),
    ...['main.js', 'chart.js', 'elements.js', 'units.js', 'style.css', 'icon.svg'].map((name) =>
      get(`/q/status/${name}`, async () => (await import('./page-files.ts')).pageFile(name)),
    ),
  ];
}
