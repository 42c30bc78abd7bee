import { createHash, randomUUID, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Values } from '../config/setting.ts';
import { messageOf } from '../model/errors.ts';
import { type Signal, type SignalOutcome, toSignal } from '../model/signal.ts';
import { type Answer, json, type Route } from './http-server.ts';
import type { apiSettings } from './settings.ts';

export const SIGNALS_PATH = '/api/signals';
const MOST_BODY_BYTES = 64 * 1024;

interface Desk {
  readonly isFull: boolean;
  send(signal: Signal): void;
  outcomeOf(id: string): SignalOutcome | undefined;
}

export function signalRoutes(
  { isEnabled, token }: Values<typeof apiSettings>,
  engine: { readonly signals: Desk; readonly role: string },
): Route[] {
  const guarded = (method: Route['method'], answer: Route['answer']): Route => ({
    method,
    path: SIGNALS_PATH,
    answer: (request, query) => refusal(request, token) ?? answer(request, query),
  });
  const routes = [
    guarded('POST', (request) =>
      engine.role === 'standby'
        ? problem(503, 'This is a standby. Ask the active server.')
        : receive(request, engine.signals),
    ),
    guarded('GET', (_, query) => {
      const outcome = engine.signals.outcomeOf(query.get('id') ?? '');
      return outcome ? json(200, outcome) : problem(404, 'No recent signal has that id.');
    }),
  ];
  return isEnabled ? routes : [];
}

function refusal({ headers }: IncomingMessage, token: string | undefined): Answer | undefined {
  // A browser names the page's origin in each POST. No page of ours sends any.
  if (headers.origin !== undefined) return problem(403, 'Requests from web pages are refused.');
  const given = /^Bearer +(.*)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
  const digest = (text: string) => createHash('sha256').update(text.trim()).digest();
  if (token === undefined || timingSafeEqual(digest(given), digest(token))) return undefined;
  const answer = problem(401, 'Send debezium.api.token as a bearer token.');
  return { ...answer, headers: { ...answer.headers, 'www-authenticate': 'Bearer' } };
}

async function receive(request: IncomingMessage, desk: Desk): Promise<Answer> {
  if (!/^application\/json\s*(;|$)/i.test(request.headers['content-type'] ?? '')) {
    return problem(415, 'Send the signal as application/json.');
  }
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    size += part.length;
    if (size > MOST_BODY_BYTES) return problem(413, `A signal has at most ${MOST_BODY_BYTES} bytes.`);
    parts.push(part);
  }
  if (desk.isFull) return problem(503, 'Too many signals are waiting for the source.');
  try {
    desk.send(toSignal(JSON.parse(Buffer.concat(parts).toString()), randomUUID));
  } catch (error) {
    return problem(
      400,
      error instanceof SyntaxError ? 'The body is not JSON.' : `The body is no signal: ${messageOf(error)}.`,
    );
  }
  return { status: 202 };
}

function problem(status: number, error: string): Answer {
  return json(status, { error });
}
