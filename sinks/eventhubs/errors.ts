import { isTlsRefusal } from '../../src/clients/tls.ts';
import { codeOf, FatalError, messageOf, PassingError } from '../../src/model/errors.ts';
import type { Verdict } from '../sink.ts';
import type { Settings } from './settings.ts';

export class EventTooLarge extends Error {}

/** The pause that Event Hubs asks of a sender that it throttles. */
const BUSY_PAUSE_MS = 4000;

export function classify(error: unknown, { connectionString }: Settings): Verdict {
  if (error instanceof FatalError) return { kind: 'fatal', error };
  if (error instanceof PassingError) return { kind: 'passing', reconnect: false };
  const fatal = (code: FatalError['code'], remedy: string): Verdict => ({
    kind: 'fatal',
    error: new FatalError(code, `Event Hubs cannot be written to: ${messageOf(error)}`, remedy),
  });
  if (isTlsRefusal(error)) {
    return fatal('TLS_FAILED', 'Check the endpoint, or name the file of its authority in NODE_EXTRA_CA_CERTS.');
  }
  switch (error instanceof EventTooLarge ? 'MessageTooLargeError' : codeOf(error)) {
    case 'MessageTooLargeError':
      return { kind: 'record', remedy: 'Exclude the column, raise maxbatchsize if it is set, or use a higher tier.' };
    case 'UnauthorizedError':
      // The client can miss a renewal. With a key, a new connection signs a new token.
      if (messageOf(error).includes('ExpiredToken') && connectionString.includes('SharedAccessKey=')) {
        return { kind: 'passing', reconnect: true };
      }
      return fatal('SINK_AUTHENTICATION', 'Check the connection string, and give its policy the Send claim.');
    case 'MessagingEntityNotFoundError':
      return fatal('SINK_DESTINATION', 'Create the hub, or correct debezium.sink.eventhubs.hubname and partitionid.');
    case 'ArgumentOutOfRangeError':
      return fatal(
        'SINK_DESTINATION',
        'Have debezium.sink.eventhubs.partitionid, or the transform, choose a partition that the hub has.',
      );
    case 'MessagingEntityDisabledError':
      return fatal('SINK_DESTINATION', 'Enable the hub.');
    case 'ServerBusyError':
      return { kind: 'passing', reconnect: false, retryAfterMs: BUSY_PAUSE_MS };
    case 'SenderBusyError':
      return { kind: 'passing', reconnect: false };
    default:
      return { kind: 'passing', reconnect: true };
  }
}
