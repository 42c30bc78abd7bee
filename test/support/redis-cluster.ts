import { until } from '../../scripts/servers/process.ts';

const SLOTS = 16_384;

/** Joins servers that have `cluster-enabled` and a `bus` port, and shares the slots among the masters. */
export async function formCluster(masters, spares = []) {
  const share = Math.ceil(SLOTS / masters.length);
  for (const [index, { client }] of masters.entries()) {
    await client.call('CLUSTER', 'ADDSLOTSRANGE', index * share, Math.min(SLOTS, (index + 1) * share) - 1);
    await client.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
  }
  const nodes = [...masters, ...spares];
  for (const node of nodes) {
    for (const other of nodes) {
      if (other !== node) await node.client.call('CLUSTER', 'MEET', '127.0.0.1', other.port, other.bus);
    }
  }
  for (const { client } of nodes) {
    await until('the cluster has formed', async () =>
      new RegExp(`state:ok.*slots_ok:${SLOTS}`, 's').test(await client.cluster('INFO')),
    );
  }
}
