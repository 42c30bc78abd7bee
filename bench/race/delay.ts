import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { freePort, LOOPBACK } from '../../scripts/servers/process.ts';

/** A relay to a local port that holds each answer back. It stands in for a distant server, with no limit on bandwidth. */
export async function startDelay(targetPort: number, delayMs: number): Promise<{ address: string; close(): void }> {
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: targetPort, host: LOOPBACK, noDelay: true });
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).on('data', (chunk) => setTimeout(() => near.write(chunk), delayMs));
  });
  const port = await freePort();
  await once(server.listen(port, LOOPBACK), 'listening');
  return { address: `${LOOPBACK}:${port}`, close: () => void server.close() };
}
