import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { Child, freePort } from '../../scripts/servers/process.ts';
import { Redis } from '../../scripts/servers/redis.ts';
import { ENTRY } from '../../scripts/servers/tailrace.ts';
import { makeCertificates } from '../support/certificates.ts';
import { TABLE, useServers } from '../support/rig.ts';

// Servers that demand TLS and credentials, as hosted ones do.

const certificates = makeCertificates();
afterAll(certificates.remove);
const servers = useServers(() => ({
  settings: { ssl: 'on', ssl_ca_file: 'ca.crt', password_encryption: 'scram-sha-256' },
  files: Object.fromEntries(['ca.crt', 'server.crt', 'server.key'].map((name) => [name, certificates.read(name)])),
  access: [
    'hostssl all cdc 127.0.0.1/32 cert',
    'hostnossl all plain 127.0.0.1/32 trust',
    'hostssl all plain 127.0.0.1/32 reject',
    'hostssl all all 127.0.0.1/32 scram-sha-256',
  ],
}));

async function startTlsRedis(more = []) {
  const tlsPort = await freePort();
  const files = [`tls-cert-file ${certificates.path('server.crt')}`, `tls-key-file ${certificates.path('server.key')}`];
  const redis = await Redis.start({
    config: () => [
      `tls-port ${tlsPort}`,
      ...files,
      `tls-ca-cert-file ${certificates.path('ca.crt')}`,
      'requirepass "r#d@s 1"',
      ...more,
    ],
    client: { password: 'r#d@s 1' },
  });
  onTestFinished(() => redis.remove());
  return { redis, tlsPort };
}

test("a tutorial's file from before Debezium 2.0 runs unedited, mistakes included", async () => {
  const { redis, tlsPort } = await startTlsRedis(['tls-auth-clients no']);
  const rig = await servers.rig(
    `CREATE ROLE owner SUPERUSER LOGIN PASSWORD 'pg#secret'; CREATE TABLE notes (id serial PRIMARY KEY, v text); INSERT INTO notes (v) VALUES ('old');
     CREATE SCHEMA other; CREATE TABLE other.hidden (id int PRIMARY KEY); INSERT INTO other.hidden VALUES (1)`,
    { 'slot.name': 'debezium' },
    { redis },
  );
  const folder = join(rig.installation.folder, 'tutorial');
  mkdirSync(join(folder, 'conf'), { recursive: true });
  const lines = [
    'debezium.sink.type=redis',
    'debezium.sink.redis.ssl.enabled=true',
    'debezium.sink.redis.address=${CACHE}',
    'debezium.sink.redis.password=${CACHE_SECRET}',
    'database.user=${CACHE_USER}',
    'table.include.list=notes',
    'debezium.source.connector.class=io.debezium.connector.postgresql.PostgresConnector',
    'debezium.source.schema.whitelist=public',
    'debezium.source.database.server.name=lesson',
    ...Object.entries({
      hostname: 'localhost',
      port: rig.postgres.port,
      user: 'owner',
      password: '${DB_SECRET}',
      dbname: rig.database,
    }).map(([key, value]) => `debezium.source.database.${key}=${value}`),
  ];
  writeFileSync(join(folder, 'conf/application.properties'), lines.join('\r\n'));
  writeFileSync(join(folder, '.env'), `DB_SECRET=pg#secret\nCACHE_SECRET='r#d@s 1'\nCACHE=127.0.0.1:${tlsPort}`);
  const env = {
    NODE_EXTRA_CA_CERTS: certificates.path('ca.crt'),
    QUARKUS_HTTP_HOST: '127.0.0.1',
    QUARKUS_HTTP_PORT: '0',
  };
  rig.server = new Child(process.execPath, [ENTRY], { cwd: folder, env });
  onTestFinished(() => rig.server.stop('SIGKILL'));

  await rig.logged('Streaming from');
  await rig.sql("INSERT INTO notes (v) VALUES ('new')");
  await rig.events(2, 'debezium.public.notes');
  await redis.client.xgroup('CREATE', 'debezium.public.notes', 'readers', '0');
  const [[, entries]] = await redis.client.xreadgroup(
    'GROUP',
    'readers',
    'one',
    'STREAMS',
    'debezium.public.notes',
    '>',
  );
  expect(entries.map(([, [, value]]) => JSON.parse(value).payload.after.v)).toEqual(['old', 'new']);
  expect(await redis.client.keys('*')).toEqual(['debezium.public.notes']);
  for (const warning of [
    'debezium.source.topic.prefix: is not set',
    "today's name is debezium.source.schema.include.list",
    'Did you mean debezium.source.table.include.list?',
    'or debezium.sink.redis.user?',
    'the new slot uses pgoutput',
  ]) {
    expect(rig.log).toContain(warning);
  }
  expect(rig.log).not.toMatch(/pg#secret|r#d@s/);
  await rig.stop();
});

describe('Postgres', () => {
  const role = (name) =>
    `DO $$ BEGIN CREATE ROLE ${name} SUPERUSER LOGIN PASSWORD 'right-secret'; EXCEPTION WHEN duplicate_object THEN END $$;`;
  const database = (settings) =>
    Object.fromEntries(
      Object.entries({ user: 'app', password: 'right-secret', ...settings }).map(([key, value]) => [
        `database.${key}`,
        value,
      ]),
    );
  const [ca, other] = [certificates.path('ca.crt'), certificates.path('other.crt')];
  const asCdc = { user: 'cdc', password: undefined, sslpassword: 'key-secret' };
  const rigFor = (settings) =>
    servers.rig(`${['app', 'cdc', 'plain'].map(role).join('')} ${TABLE} INSERT INTO t VALUES (1)`, database(settings));

  test.each([
    ['allow, where TLS is demanded', { sslmode: 'allow' }],
    ['prefer, where TLS is refused', { user: 'plain' }],
    ['verify-ca, by address', { sslmode: 'verify-ca', sslrootcert: ca }],
    ['verify-full, by name', { sslmode: 'verify-full', sslrootcert: ca, hostname: 'localhost' }],
    ['no validation', { sslmode: 'verify-full', sslfactory: 'org.postgresql.ssl.NonValidatingFactory' }],
    [
      'a PEM client key',
      { ...asCdc, sslcert: certificates.path('client.crt'), sslkey: certificates.path('client.key') },
    ],
    [
      'an encrypted PKCS #8 key',
      { ...asCdc, sslcert: certificates.path('client.crt'), sslkey: certificates.path('client.pk8') },
    ],
    ['a PKCS #12 key store', { ...asCdc, sslkey: certificates.path('client.p12') }],
  ])('connects with %s', async (_, settings) => {
    const rig = await rigFor(settings);
    await rig.start();
    await rig.sql('INSERT INTO t VALUES (2)');
    expect(await rig.summary(2)).toEqual(['r1', 'c2']);
  });

  test.each([
    ['a wrong password', 'PG_AUTHENTICATION', { password: 'wrong-secret' }],
    ['no password', 'PG_AUTHENTICATION', { password: undefined }],
    ['TLS turned off', 'PG_AUTHENTICATION', { sslmode: 'disable' }],
    ['no client certificate', 'PG_AUTHENTICATION', asCdc],
    ['another authority', 'TLS_FAILED', { sslmode: 'verify-ca', sslrootcert: other }],
    ['another host name', 'TLS_FAILED', { sslmode: 'verify-full', sslrootcert: ca }],
    ["a key's wrong password", 'TLS_FAILED', { sslkey: certificates.path('client.p12'), sslpassword: 'wrong-secret' }],
    ['a missing database', 'PG_DATABASE_MISSING', { dbname: 'absent' }],
  ])('%s ends with %s', async (_, code, settings) => {
    expect(await (await rigFor(settings)).refuses(code)).not.toMatch(/(wrong|right)-secret/);
  });
});

describe('Redis', () => {
  const sink = (settings) =>
    Object.fromEntries(Object.entries(settings).map(([key, value]) => [`debezium.sink.redis.${key}`, value]));
  const stores = {
    'ssl.truststore.path': certificates.path('trust.p12'),
    'ssl.truststore.password': 'trust-secret',
    'ssl.keystore.path': certificates.path('client.p12'),
    'ssl.keystore.password': 'key-secret',
  };

  test('takes a rediss:// address with an ACL user and a database, over mutual TLS', async () => {
    const { redis, tlsPort } = await startTlsRedis(['user writer on >p@ss:/w ~cdc.* +xadd +multi +exec +select']);
    const address = `rediss://writer:${encodeURIComponent('p@ss:/w')}@localhost:${tlsPort}/3`;
    const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1)`, sink({ address, ...stores }), { redis });
    await redis.client.select(3);
    await rig.start();
    expect(await rig.summary(1)).toEqual(['r1']);
  });

  test.each([
    ['an unknown authority', { 'ssl.truststore.path': certificates.path('other.crt') }],
    ['another host name', { 'ssl.hostname.verification.enabled': true }],
    ['no client certificate', { 'ssl.keystore.path': undefined }],
  ])('%s ends the process', async (_, settings) => {
    const { redis, tlsPort } = await startTlsRedis();
    const connection = { address: `127.0.0.1:${tlsPort}`, password: 'r#d@s 1', 'ssl.enabled': true, ...stores };
    const rig = await servers.rig(TABLE, sink({ ...connection, ...settings }), { redis });
    await rig.refuses('TLS_FAILED');
    expect(await rig.slot()).toBeUndefined();
  });
});
