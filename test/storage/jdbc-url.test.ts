import { expect, test } from 'vitest';
import { parseUrl } from '../../src/storage/jdbc/url.ts';

test.each([
  ['mariadb', '', { sslMode: 'preferred' }],
  ['mariadb', 'useSsl=true', { sslMode: 'verify_identity' }],
  ['mariadb', 'useSSL=true&trustServerCertificate=true', { sslMode: 'required' }],
  ['mariadb', 'sslmode=verify-full', { sslMode: 'verify_identity' }],
  ['mariadb', 'trustStore=/ca.p12&trustStorePassword=p', { truststore: '/ca.p12', truststorePassword: 'p' }],
  ['mysql', 'useSSL=true', { sslMode: 'preferred' }],
  ['mysql', 'requireSSL=TRUE', { sslMode: 'required' }],
  ['mysql', 'sslMode=VERIFY_CA', { sslMode: 'verify_ca' }],
  ['mysql', 'useSSL=false&allowPublicKeyRetrieval=true', { sslMode: 'disabled', allowPublicKeyRetrieval: true }],
])('a URL for %s with "%s" gets the protection that it asks for', (driver, query, expected) => {
  expect(parseUrl(`jdbc:${driver}://localhost/d?${query}`).endpoint).toMatchObject(expected);
});
