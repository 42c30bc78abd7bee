import type { SecureContextOptions } from 'node:tls';
import { readCertificates, readIdentity } from './tls.ts';

interface Stores {
  readonly truststore?: string | undefined;
  readonly truststorePassword?: string | undefined;
  readonly keystore?: string | undefined;
  readonly keystorePassword?: string | undefined;
}

/** Read at each connection, so that a renewed certificate needs no restart. */
export async function readStores(stores: Stores): Promise<SecureContextOptions> {
  return {
    ...(stores.truststore && { ca: await readCertificates(stores.truststore, stores.truststorePassword) }),
    ...(stores.keystore && (await readIdentity(stores.keystore, stores.keystorePassword))),
  };
}
