import { freePort, LOOPBACK } from '../../scripts/servers/process.ts';

const EVERY_MS = 1000;

/** Asks for what an open status page and a Prometheus would. A browser here would take one of the two cores. */
export async function startOnlooker() {
  const port = await freePort();
  let answers = 0;
  const ask = async (path: string) => {
    const response = await fetch(`http://${LOOPBACK}:${port}${path}`);
    await response.arrayBuffer();
    if (response.ok) answers++;
  };
  // The port is closed while the server starts.
  const timer = setInterval(() => Promise.allSettled(['/q/status/data', '/q/metrics'].map(ask)), EVERY_MS);
  return {
    properties: { 'quarkus.http.port': port },
    figures: () => ({ 'Requests answered': answers }),
    close: () => clearInterval(timer),
  };
}
