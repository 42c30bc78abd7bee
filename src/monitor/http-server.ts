import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Values } from '../config/setting.ts';
import { FatalError, messageOf } from '../model/errors.ts';
import type { Health } from './health.ts';
import type { httpSettings } from './settings.ts';

const TIMEOUT_MS = 10_000;

/** Serves the health routes, in the shape of Debezium Server's answers. */
export async function serveHealth(
  { host, port }: Values<typeof httpSettings>,
  health: Health,
  redact: (text: string) => string,
): Promise<Server> {
  const readiness = () => {
    if (health.reasons.size === 0) return liveness();
    const data = Object.fromEntries([...health.reasons].map(([part, reason]) => [part, redact(reason)]));
    return { status: 'DOWN', checks: [{ name: 'debezium', status: 'DOWN', data }] };
  };
  // The process ends when retrying cannot help, so while it answers a restart would gain nothing.
  const liveness = () => ({ status: 'UP', checks: [{ name: 'debezium', status: 'UP' }] });
  const routes = new Map([
    ['/q/health', readiness],
    ['/q/health/ready', readiness],
    ['/q/health/live', liveness],
    ['/q/health/started', () => ({ status: 'UP', checks: [] })],
  ]);

  const server = createServer({ headersTimeout: TIMEOUT_MS, requestTimeout: TIMEOUT_MS }, (request, response) => {
    const route = routes.get((request.url ?? '').replace(/\/?(\?.*)?$/, ''));
    if (!route) return response.writeHead(404).end();
    if (request.method !== 'GET' && request.method !== 'HEAD')
      return response.writeHead(405, { allow: 'GET, HEAD' }).end();
    const body = route();
    const headers = { 'content-type': 'application/json; charset=UTF-8', 'cache-control': 'no-store' };
    return response.writeHead(body.status === 'UP' ? 200 : 503, headers).end(JSON.stringify(body));
  });
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new FatalError(
      'HTTP_PORT_UNAVAILABLE',
      `The health endpoint cannot listen on ${host}:${port}: ${messageOf(error)}.`,
      'Free the port, or set quarkus.http.port to another (0 picks a free one).',
    );
  }
  return server;
}
