import { type Address, decodeCredential, parseAddress } from '../../../src/clients/address.ts';
import { choice } from '../../../src/config/setting.ts';

const sslMode = choice(['disable', 'preferred', 'trust', 'verify-ca', 'verify-full'], {
  disabled: 'disable',
  required: 'trust',
  verify_ca: 'verify-ca',
  verify_identity: 'verify-full',
})('sslMode', 'The words of both drivers.', { required: true });

export interface MySqlEndpoint extends Address {
  readonly database: string;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly sslMode: ReturnType<typeof sslMode.parse>;
  readonly truststore: string | undefined;
  readonly truststorePassword: string | undefined;
  readonly keystore: string | undefined;
  readonly keystorePassword: string | undefined;
}

/** Reads `jdbc:mariadb://host:port/database?name=value&…`, with the parameters of MariaDB's driver or MySQL's. */
export function parseMySqlUrl(value: string): MySqlEndpoint {
  const [, driver, host, database, query] = /^jdbc:(\w+):\/\/([^/?]+)\/([^?]+)(?:\?(.*))?$/i.exec(value) ?? [];
  if (!host || !database) throw new Error('expected jdbc:mariadb://host:port/database');
  const parameters = new Map([...new URLSearchParams(query)].map(([name, text]) => [name.toLowerCase(), text]));
  const get = (...names: string[]) => names.map((name) => parameters.get(name.toLowerCase())).find(Boolean);
  const isOn = (name: string) => get(name)?.toLowerCase() === 'true';
  const file = (...names: string[]) => get(...names)?.replace(/^file:(\/\/)?/, '');
  const olderMode = () => {
    if (driver?.toLowerCase() === 'mariadb') {
      return isOn('useSsl') ? (isOn('trustServerCertificate') ? 'trust' : 'verify-full') : 'disable';
    }
    if (get('useSsl') && !isOn('useSsl')) return 'disable';
    return isOn('verifyServerCertificate') ? 'verify-ca' : isOn('requireSsl') ? 'trust' : 'preferred';
  };
  return {
    ...parseAddress(host, 3306),
    database: decodeCredential(database),
    user: get('user'),
    password: get('password'),
    sslMode: sslMode.parse(get('sslMode') ?? olderMode()),
    truststore: file('serverSslCert', 'trustStore', 'trustCertificateKeyStoreUrl'),
    truststorePassword: get('trustStorePassword', 'trustCertificateKeyStorePassword'),
    keystore: file('keyStore', 'clientCertificateKeyStoreUrl'),
    keystorePassword: get('keyStorePassword', 'clientCertificateKeyStorePassword'),
  };
}
