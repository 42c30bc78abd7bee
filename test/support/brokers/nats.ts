import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { Child, freePort, LOOPBACK } from '../../../scripts/servers/process.ts';
import { unpackedPackage } from './debian-package.ts';

/** Debian's NATS on loopback. `config` is more of its file, and `client` is what our own client needs to get in. */
export async function startNats({ config = '', client = {}, hasJetStream = true } = {}) {
  const program = join(await unpackedPackage('nats-server'), 'usr/sbin/nats-server');
  const folder = mkdtempSync(join(tmpdir(), 'tailrace-nats-'));
  const port = await freePort();
  const jetStream = hasJetStream ? `jetstream { store_dir: "${folder}" }` : '';
  writeFileSync(join(folder, 'nats.conf'), `listen: "${LOOPBACK}:${port}"\n${jetStream}\n${config}\n`);
  let server;
  const broker = {
    port,
    url: `nats://${LOOPBACK}:${port}`,
    async start() {
      server = new Child(program, ['-c', join(folder, 'nats.conf')]);
      await server.until('NATS is ready', () => server.output.includes('Server is ready'));
      broker.connection = await connect({
        servers: broker.url,
        reconnect: false,
        inboxPrefix: '_INBOX.test',
        ...client,
      });
      broker.streams = (await jetstreamManager(broker.connection, { checkAPI: false, timeout: 60_000 })).streams;
    },
    /** Version 2.9 acknowledges a message before it is in the file, so a kill could lose some. */
    stop: () => server.stop('SIGINT'),
    hang: () => server.process.kill('SIGSTOP'),
    resume: () => server.process.kill('SIGCONT'),
    async remove() {
      await server.stop('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
    /** All that a stream holds. */
    async read(stream) {
      const { first_seq: first, messages } = (await broker.streams.info(stream)).state;
      const stored = Array.from({ length: messages }, (_, at) =>
        broker.streams.getMessage(stream, { seq: first + at }),
      );
      return (await Promise.all(stored)).map((message) => ({
        subject: message.subject,
        value: message.string(),
        base64: Buffer.from(message.data).toString('base64'),
        headers: Object.fromEntries(message.header.keys().map((name) => [name, message.header.get(name)])),
      }));
    },
  };
  await broker.start();
  return broker;
}
