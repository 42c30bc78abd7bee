import { FatalError, messageOf, PassingError } from '../../model/errors.ts';
import { isTlsRefusal } from '../tls.ts';

/** One entry's failure in an answer that is otherwise a success, in the shape of the SDK's errors. */
export class EntryError extends Error {
  readonly $metadata: { readonly httpStatusCode: number };

  constructor(code: string, message: string | undefined, isSendersFault: boolean) {
    super(message ? `${code}: ${message}` : code);
    this.name = code;
    this.$metadata = { httpStatusCode: isSendersFault ? 400 : 500 };
  }
}

export function nameOf(error: unknown): string {
  return error instanceof Error ? error.name : '';
}

function statusOf(error: unknown): number | undefined {
  return (error as Partial<EntryError> | undefined)?.$metadata?.httpStatusCode;
}

/** The front of a service refuses a large request before the service sees it, so the error has no name. */
export function isRequestTooLarge(error: unknown): boolean {
  return statusOf(error) === 413;
}

const BUSY = /Throttl|ThroughputExceeded|LimitExceeded|OverLimit|RequestTimeout|InternalFailure/;
/** A new client fetches new credentials, and each attempt is signed anew. */
const STALE = /ExpiredToken|RequestExpired|RequestTimeTooSkewed|Signature (expired|not yet current)/;
const DENIED =
  /AccessDenied|NotAuthorized|UnrecognizedClient|InvalidClientTokenId|Signature|InvalidSecurity|MissingAuthenticationToken/;

/** For a look at a destination, which takes a right that writing does not. */
export function ignoreDenial(error: unknown): void {
  if (!/^AccessDenied/.test(nameOf(error))) throw error;
}

type Failure = { kind: 'passing'; reconnect: boolean } | { kind: 'fatal'; error: FatalError };

/** The errors that all AWS services share. `action` is the IAM action that writing needs. */
export function readFailure(error: unknown, service: string, action: string): Failure {
  if (error instanceof FatalError) return { kind: 'fatal', error };
  if (error instanceof PassingError) return { kind: 'passing', reconnect: false };
  const [name, status] = [nameOf(error), statusOf(error)];
  const fatal = (code: FatalError['code'], remedy: string): Failure => {
    // The text of a signature error repeats the request's headers, the session token among them.
    const reason = messageOf(error).split('\n')[0];
    return {
      kind: 'fatal',
      error: new FatalError(code, `${service} cannot be written to: ${name}: ${reason}`, remedy),
    };
  };
  if (isTlsRefusal(error)) {
    return fatal('TLS_FAILED', 'Check the endpoint, or name the file of its authority in NODE_EXTRA_CA_CERTS.');
  }
  if (status === undefined || STALE.test(`${name} ${messageOf(error)}`)) return { kind: 'passing', reconnect: true };
  if (BUSY.test(name) || status >= 500 || [200, 408, 429].includes(status)) {
    return { kind: 'passing', reconnect: false };
  }
  if (/^KMS/i.test(name)) {
    return fatal('SINK_AUTHENTICATION', 'Enable the KMS key of the destination, and allow kms:GenerateDataKey on it.');
  }
  if (DENIED.test(name) || status === 401 || status === 403) {
    return fatal('SINK_AUTHENTICATION', `Check the AWS credentials, and allow them ${action}.`);
  }
  return fatal('SINK_FAILED', `Check that the region and the endpoint are those of ${service}.`);
}
