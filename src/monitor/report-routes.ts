import type { Report } from '../model/report.ts';
import { History } from './history.ts';
import { json, type Route } from './http-server.ts';

/** Well inside a scrape's time-out: the figures matter most when the database does not answer. */
const PATIENCE_MS = 2000;

interface Reporter {
  report(): Promise<Report>;
  sample(): Report;
}

/** Metrics and the status page. What renders them is loaded by the first request. */
export function reportRoutes(reporter: Reporter, redact: (text: string) => string): Route[] {
  const history = new History(() => reporter.sample());
  const get = (path: string, answer: Route['answer']): Route => ({ method: 'GET', path, answer });
  return [
    get('/q/metrics', async () => (await import('./metrics.ts')).metricsAnswer(await promptReport(reporter))),
    get('/q/status/data', async () => {
      const { statusOf } = await import('./status.ts');
      return json(200, statusOf(await promptReport(reporter), history.points, redact));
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

/** Does without the database's figures if they are late. */
async function promptReport(reporter: Reporter): Promise<Report> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), PATIENCE_MS);
  });
  const report = await Promise.race([reporter.report(), late]).finally(() => clearTimeout(timer));
  return report ?? reporter.sample();
}
