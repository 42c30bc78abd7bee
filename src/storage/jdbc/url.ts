import { decodeCredential, parseAddress } from '../../clients/address.ts';
import type { Endpoint as MySqlEndpoint } from '../../clients/mysql/connect.ts';
import { SSL_MODES as MYSQL_SSL_MODES, SSL_ALIASES } from '../../clients/mysql/ssl-modes.ts';
import type { Endpoint as PostgresEndpoint } from '../../clients/postgres/connect.ts';
import { parseJdbcUrl } from '../../clients/postgres/jdbc-url.ts';
import { pick } from '../../config/setting.ts';

type MaybeUser<Endpoint> = Omit<Endpoint, 'user'> & { readonly user: string | undefined };

export type JdbcUrl =
  | { readonly kind: 'postgres'; readonly endpoint: MaybeUser<PostgresEndpoint> }
  | { readonly kind: 'mysql'; readonly endpoint: MaybeUser<MySqlEndpoint> };

/** Reads `jdbc:postgresql://host:port/database?name=value&…`, or the same with `mysql` or `mariadb`. */
export function parseUrl(value: string): JdbcUrl {
  const [, scheme = '', host, database, query = ''] =
    /^jdbc:(postgresql|mysql|mariadb):\/\/([^/?]+)\/([^?]+)(?:\?(.*))?$/i.exec(value) ?? [];
  if (!host || !database)
    throw new Error('expected jdbc:postgresql://host:port/database, or the same with mysql or mariadb');
  if (scheme.toLowerCase() === 'postgresql')
    return { kind: 'postgres', endpoint: parseJdbcUrl(value, 'Tailrace offsets') };
  const parameters = new URLSearchParams(query);
  const get = (name: string) => parameters.get(name) ?? undefined;
  const file = (name: string) => get(name)?.replace(/^file:(\/\/)?/, '');
  const older =
    get('verifyServerCertificate') === 'true' ? 'verify_ca' : get('requireSSL') === 'true' ? 'required' : 'preferred';
  const mode = (get('sslMode') ?? (get('useSSL') === 'false' ? 'disabled' : older)).toLowerCase();
  const endpoint = {
    ...parseAddress(host, 3306),
    database: decodeCredential(database),
    user: get('user'),
    password: get('password'),
    sslMode: SSL_ALIASES[mode as keyof typeof SSL_ALIASES] ?? pick(MYSQL_SSL_MODES, mode),
    allowPublicKeyRetrieval: get('allowPublicKeyRetrieval') === 'true',
    truststore: file('trustCertificateKeyStoreUrl') ?? file('serverSslCert'),
    truststorePassword: get('trustCertificateKeyStorePassword'),
    keystore: file('clientCertificateKeyStoreUrl') ?? file('keyStore'),
    keystorePassword: get('clientCertificateKeyStorePassword') ?? get('keyStorePassword'),
  };
  return { kind: 'mysql', endpoint };
}
