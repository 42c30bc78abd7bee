import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** An authority, a server certificate for `localhost` only, a client one for `cdc`, and an unrelated authority. */
export function makeCertificates() {
  const folder = mkdtempSync(join(tmpdir(), 'tailrace-tls-'));
  const openssl = (words) => execFileSync('openssl', words.split(' '), { cwd: folder, stdio: 'pipe' });
  const make = (name, subject, more = '') =>
    openssl(
      `req -x509 -newkey rsa:2048 -nodes -days 2 -keyout ${name}.key -out ${name}.crt -subj /CN=${subject}${more}`,
    );
  const signed = ' -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE';
  make('ca', 'authority');
  make('other', 'other');
  make('server', 'localhost', `${signed} -addext subjectAltName=DNS:localhost`);
  make('client', 'cdc', signed);
  openssl('pkcs8 -topk8 -in client.key -outform DER -out client.pk8 -passout pass:key-secret');
  openssl('pkcs12 -export -in client.crt -inkey client.key -name user -out client.p12 -passout pass:key-secret');
  openssl('pkcs12 -export -nokeys -in ca.crt -caname ca -out trust.p12 -passout pass:trust-secret');
  return {
    path: (name) => join(folder, name),
    read: (name) => readFileSync(join(folder, name)),
    remove: () => rmSync(folder, { recursive: true }),
  };
}
