import { isTlsRefusal } from '../../src/clients/tls.ts';
import type { ErrorCode } from '../../src/model/error-codes.ts';
import { FatalError, messageOf } from '../../src/model/errors.ts';
import type { Verdict } from '../sink.ts';
import type { Answer } from './protocol.ts';

/** An error that the broker itself sent. */
export class BrokerError extends Error {
  readonly number: number;

  constructor({ error = 0, message = 'no reason given' }: Answer, topic?: string) {
    super(topic && !message.includes(topic) ? `${topic}: ${message}` : message);
    this.number = error;
  }
}

export class TooLargeError extends Error {}

export class UnfitHeaderError extends Error {}

/** The connections are sound: the topic has moved, or a record was held back behind another. */
export class NotSentError extends Error {}

const MISSING = ['SINK_DESTINATION', 'Create the tenant, namespace and topic, or correct their names.'] as const;

/** Brokers give these causes numbers that stand for passing trouble too. */
const LASTING_BY_TEXT: readonly (readonly [RegExp, readonly [ErrorCode, string]])[] = [
  [/(namespace|tenant)\b.* (not found|does not exist)|policies not found/i, MISSING],
  [
    /Encryption is required|Messages must be encrypted/,
    ['SINK_DESTINATION', 'Tailrace cannot encrypt messages end to end. Use a namespace that does not require it.'],
  ],
];

/** By the protocol's error number. Any other may pass. */
const LASTING: Readonly<Record<number, readonly [ErrorCode, string]>> = {
  3: ['SINK_AUTHENTICATION', 'Check debezium.sink.pulsar.client.authPluginClassName and client.authParams.'],
  4: ['SINK_AUTHENTICATION', 'Check that the namespace exists, and grant the role the produce action on it.'],
  10: ['SINK_FAILED', 'The broker is too old for this producer. Upgrade it.'],
  11: MISSING,
  15: ['SINK_DESTINATION', 'The topic was terminated. Delete it, or route the events to another.'],
  17: ['SINK_DESTINATION', 'Correct the tenant, the namespace or topic.prefix.'],
  18: ['SINK_DESTINATION', "Delete the topic's schema, or choose the debezium.format.value that fits it."],
  22: ['SINK_DESTINATION', "Check the namespace's policies, or create the topic beforehand."],
  25: ['SINK_FAILED', 'Another producer has exclusive access to the topic. Stop one of the two.'],
};

export function isTooLarge(error: unknown): boolean {
  return (
    error instanceof TooLargeError || (error instanceof BrokerError && /maximum message size/i.test(error.message))
  );
}

function fatal(error: unknown, [code, remedy]: readonly [ErrorCode, string]): Verdict {
  return { kind: 'fatal', error: new FatalError(code, `Pulsar cannot be written to: ${messageOf(error)}`, remedy) };
}

export function classify(error: unknown): Verdict {
  if (error instanceof FatalError) return { kind: 'fatal', error };
  if (isTooLarge(error)) {
    return { kind: 'record', remedy: "Raise the broker's or the topic's maxMessageSize, or exclude the column." };
  }
  if (error instanceof UnfitHeaderError) {
    return { kind: 'record', remedy: 'Drop it with a transform, or use the json format for headers.' };
  }
  if (isTlsRefusal(error)) {
    const remedy =
      'Name the issuing certificate in debezium.sink.pulsar.client.tlsTrustCertsFilePath, give ours if the broker ' +
      'asks for one, and check that the scheme, host and port of client.serviceUrl fit the broker.';
    return fatal(error, ['TLS_FAILED', remedy]);
  }
  if (error instanceof BrokerError) {
    const lasting = LASTING_BY_TEXT.find(([text]) => text.test(error.message))?.[1] ?? LASTING[error.number];
    if (lasting) return fatal(error, lasting);
  }
  return { kind: 'passing', reconnect: !(error instanceof NotSentError) };
}
