import { expect, onTestFinished, test } from 'vitest';
import { startKinesis } from '../../support/brokers/kinesis.ts';
import { makeCertificates } from '../../support/certificates.ts';
import { TABLE, useServers } from '../../support/rig.ts';

const servers = useServers();

test('delivers over TLS, trusting the authority in NODE_EXTRA_CA_CERTS', async () => {
  const certificates = makeCertificates();
  const broker = await startKinesis({ key: certificates.read('server.key'), cert: certificates.read('server.crt') });
  onTestFinished(() => broker.remove().then(certificates.remove));
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1, 'a')`);
  const { properties, env, read } = await broker.prepare(['cdc.public.t']);
  await rig.start(properties, { ...env, NODE_EXTRA_CA_CERTS: certificates.path('ca.crt') });
  await rig.settle();
  expect((await read())[0].key).toBe('{"id":1}');
  await rig.stop();
});
