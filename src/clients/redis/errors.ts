import { messageOf } from '../../model/errors.ts';
import { isTlsRefusal } from '../tls.ts';

/** An error that Redis itself sent. ioredis gives its own the same name. */
export class ReplyError extends Error {
  override readonly name = 'ReplyError';
}

export type RedisFailure =
  | { readonly kind: 'connection' | 'busy' }
  | { readonly kind: 'tls' | 'credentials' | 'destination' | 'other'; readonly remedy: string };

const ELSEWHERE = /^(MOVED|ASK|READONLY|MASTERDOWN|CLUSTERDOWN|UNBLOCKED|ERR max number of clients)\b/;
const NOT_NOW = /^(OOM|LOADING|BUSY|TRYAGAIN|MISCONF|NOREPLICAS|CROSSSLOT|EXECABORT)\b/;

/** One reading of Redis's errors, for the sink and the offset store alike. */
export function readFailure(error: unknown): RedisFailure {
  // A transaction that is refused as a whole names the real reason after its own.
  const message = messageOf(error).replace(/^EXECABORT Transaction discarded because of: /, '');
  if (isTlsRefusal(error)) {
    const remedy =
      'Name the issuing certificate in ssl.truststore.path, give ours in ssl.keystore.path if the server asks for ' +
      'one, and check that ssl.enabled fits the port.';
    return { kind: 'tls', remedy };
  }
  if (/\b(WRONGPASS|NOAUTH|DENIED)\b|invalid password/.test(message)) {
    return { kind: 'credentials', remedy: "Check the Redis user and password settings against the server's." };
  }
  if (!(error instanceof Error && error.name === 'ReplyError') || ELSEWHERE.test(message))
    return { kind: 'connection' };
  if (NOT_NOW.test(message)) return { kind: 'busy' };
  if (message.startsWith('NOPERM')) {
    return {
      kind: 'credentials',
      remedy: 'Allow the user that command and key with ACL SETUSER. See docs/sinks/redis.md.',
    };
  }
  if (message.startsWith('WRONGTYPE')) {
    return { kind: 'destination', remedy: 'Another kind of value has that key. Rename or delete it.' };
  }
  return { kind: 'other', remedy: "Check the Redis settings and the server's version. Streams need Redis 5 or later." };
}
