import { isTlsRefusal } from '../../src/clients/tls.ts';
import type { ErrorCode } from '../../src/model/error-codes.ts';
import { FatalError, messageOf } from '../../src/model/errors.ts';
import type { Verdict } from '../sink.ts';
import { UnfitRecord } from './message.ts';
import { Nacked, Unrouted } from './publisher.ts';

/** `hasConnected` tells a wrong virtual host from one that is restarting: the client hides the broker's reason. */
export function verdictOn(error: unknown, hasConnected: boolean): Verdict {
  if (error instanceof FatalError) return { kind: 'fatal', error };
  if (error instanceof Unrouted || error instanceof Nacked) return { kind: 'passing', reconnect: false };
  if (error instanceof UnfitRecord) {
    return { kind: 'record', remedy: 'Shorten the topic, the key or the headers: AMQP has no room for them.' };
  }
  const message = messageOf(error).trim();
  const fatal = (code: ErrorCode, remedy: string, cause = message): Verdict => ({
    kind: 'fatal',
    error: new FatalError(code, `RabbitMQ cannot be written to: ${cause}`, remedy),
  });
  if (isTlsRefusal(error)) {
    return fatal(
      'TLS_FAILED',
      "Check the port and the stores under debezium.sink.rabbitmq.connection.ssl. Unlike Debezium's, " +
        'validate.server.certificate and verify.hostname there are on by default.',
    );
  }
  if (/ACCESS[-_]REFUSED/.test(message)) {
    return fatal('SINK_AUTHENTICATION', "Check the user, the password and the user's permissions in the virtual host.");
  }
  if (/Expected ConnectionOpenOk|NOT[-_]ALLOWED/.test(message) && !hasConnected) {
    const remedy = 'Create it, give the user permissions in it, or correct connection.virtual.host.';
    return fatal('SINK_DESTINATION', remedy, 'the broker does not open the virtual host for this user.');
  }
  if (/NOT_FOUND - no exchange/.test(message)) {
    return fatal('SINK_DESTINATION', 'Create the exchange, or name another in debezium.sink.rabbitmq.exchange.');
  }
  if (/PRECONDITION_FAILED - inequivalent/.test(message)) {
    return fatal('SINK_DESTINATION', 'The queue exists with other properties. Turn autoCreateRoutingKey off.');
  }
  if (/PRECONDITION_FAILED - message size/.test(message)) {
    return { kind: 'record', reconnect: true, remedy: "Raise the broker's max_message_size, or exclude the column." };
  }
  if (/PRECONDITION_FAILED/.test(message)) {
    return {
      kind: 'record',
      reconnect: true,
      remedy: 'Change what the broker objects to. CC and BCC are its headers.',
    };
  }
  return { kind: 'passing', reconnect: true };
}
