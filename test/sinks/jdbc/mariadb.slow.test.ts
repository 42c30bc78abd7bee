import { afterAll, expect, test } from 'vitest';
import { LOOPBACK } from '../../../scripts/servers/process.ts';
import { makeCertificates } from '../../support/certificates.ts';
import { MariaDb } from '../../support/mariadb.ts';
import { startProxy } from '../../support/proxy.ts';
import { jdbcSuite } from './suite.ts';

const certificates = makeCertificates();
afterAll(certificates.remove);
let port;

async function start() {
  const server = await MariaDb.start({
    flags: [
      '--max-allowed-packet=1M',
      // Defaults that would change or cut values, if the sink relied on them.
      '--default-time-zone=+09:00',
      '--sql-mode=NO_BACKSLASH_ESCAPES',
      `--ssl-cert=${certificates.path('server.crt')}`,
      `--ssl-key=${certificates.path('server.key')}`,
    ],
  });
  await server.query(`CREATE DATABASE copy;
    CREATE USER cdc IDENTIFIED BY 'right-secret', reader IDENTIFIED BY 'right-secret';
    CREATE USER careful IDENTIFIED BY 'right-secret' REQUIRE SSL;
    GRANT ALL ON copy.* TO cdc, careful; GRANT SELECT ON copy.* TO reader`);
  let closeProxy;
  const proxy = await startProxy(server.port, (close) => {
    closeProxy = close;
  });
  port = proxy.port;
  const query = (sql) => server.query(sql, 'copy');
  return {
    url: `jdbc:mariadb://${proxy.address}/copy`,
    query,
    connect: () => server.connect('copy'),
    isWaiting: async () => (await query("SHOW STATUS LIKE 'Innodb_row_lock_current_waits'"))[0].Value !== '0',
    stop: () => server.stop('SIGKILL'),
    start: () => server.start(),
    hang: proxy.freeze,
    resume: proxy.mend,
    remove: () => Promise.all([closeProxy(), server.remove()]),
  };
}

const { copying, query, sinkWith, flat } = jdbcSuite(start, {
  quote: (name) => `\`${name.replaceAll('`', '``')}\``,
  oversized: 2_000_000,
  refusals: [],
});

test('every type arrives whole', async () => {
  const columns = [
    ['boolean', 'true', 1],
    ['bigint', '-9223372036854775808', '-9223372036854775808'],
    ['real', '3.4028235e38', 3.40282e38],
    ['float8', '0.1', 0.1],
    ['numeric(40,10)', '-123456789012345678901234567890.0123456789', '-123456789012345678901234567890.0123456789'],
    ['numeric', '1.5', `1.5${'0'.repeat(29)}`],
    ['bytea', '\\x00ff275c', Buffer.from('00ff275c', 'hex')],
    ['bit(10)', '1000000101', Buffer.from([2, 5])],
    ['date', '2024-02-29', '2024-02-29'],
    ['time', '23:59:59.999999', '23:59:59.999999'],
    ['timetz', '12:00:00.5+01', '11:00:00.500000'],
    ['timestamp', '1969-12-31 23:59:59.999999', '1969-12-31 23:59:59.999999'],
    ['timestamptz', '2024-02-29 12:00:00.000001+05', '2024-02-29 07:00:00.000001'],
    ['interval', '1000:00:00.000001', 3_600_000_000_001],
    ['uuid', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
    ['jsonb', '{"a": "\\""}', '{"a": "\\""}'],
    ['point', '(1.5,-2)', { x: 1.5, y: -2 }],
    ['text[]', '{a,NULL}', '["a",null]'],
    ['bigint[]', '{9223372036854775807}', '[9223372036854775807]'],
  ];
  const rig = await copying(
    `CREATE TABLE typed (id int PRIMARY KEY, ${columns.map(([type]) => `"${type}" ${type}`)});
     INSERT INTO typed VALUES (0, ${columns.map(([, text]) => `'${text}'`)}), (1, ${columns.map(() => 'NULL')})`,
  );
  await rig.settle();
  expect(await query('SELECT * FROM typed ORDER BY id')).toEqual([
    { id: 0, ...Object.fromEntries(columns.map(([type, , stored]) => [type, stored])) },
    { id: 1, ...Object.fromEntries(columns.map(([type]) => [type, null])) },
  ]);
  await rig.sql(`INSERT INTO typed (id, float8) VALUES (2, 'NaN')`);
  expect(await rig.ends('SINK_RECORD_REJECTED')).toContain('key {"id":2}');
});

test('uses TLS as the URL says, in the words of either driver', async () => {
  const write = (url) =>
    sinkWith({ 'connection.url': url, 'connection.username': 'careful' }).deliver(flat('tls', 1, 'a'));
  const at = (host, query) => `jdbc:mariadb://${host}:${port}/copy?${query}`;
  const trusting = (name) => `serverSslCert=${certificates.path(name)}`;
  await write(at('localhost', `sslMode=verify-full&${trusting('ca.crt')}`));
  await write(at(LOOPBACK, `sslMode=VERIFY_CA&${trusting('ca.crt')}`));
  await write(`jdbc:mysql://${LOOPBACK}:${port}/copy`);
  expect(await query('SELECT v FROM tls')).toEqual([{ v: 'a' }]);
  for (const [url, code] of [
    [at(LOOPBACK, `sslMode=verify-full&${trusting('ca.crt')}`), 'TLS_FAILED'],
    [at('localhost', `useSsl=true&${trusting('other.crt')}`), 'TLS_FAILED'],
    [at(LOOPBACK, 'sslMode=disable'), 'SINK_AUTHENTICATION'],
  ]) {
    await expect(write(url), url).rejects.toMatchObject({ code });
  }
});
