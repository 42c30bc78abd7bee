import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, until } from '../../scripts/servers/process.ts';
import { Redis } from '../../scripts/servers/redis.ts';
import { Installation } from '../../scripts/servers/tailrace.ts';
import { formCluster } from '../support/redis-cluster.ts';
import { useServers } from '../support/rig.ts';

const servers = useServers();
const TABLES = { orders: ['orders', 'order_lines'], stock: ['products', 'stock'] };
const ROWS = 50;

/** The page's own examples, one for each process. */
const shares = [...readFileSync('docs/scaling.md', 'utf8').matchAll(/```properties\n(.*?)```/gs)].map(([, block]) =>
  Object.fromEntries([...block.matchAll(/^([\w.]+)=(.*)$/gm)].map(([, key, value]) => [key, value])),
);

async function startNode() {
  const bus = await freePort();
  const node = await Redis.start({ config: () => ['cluster-enabled yes', `cluster-port ${bus}`] });
  onTestFinished(() => node.remove());
  return Object.assign(node, { bus });
}

test('two processes on disjoint tables fill a three-node cluster, each table in order, and fail apart', async () => {
  const nodes = [await startNode(), await startNode(), await startNode()];
  await formCluster(nodes);
  const tables = Object.values(TABLES).flat();
  const forEachTable = (statement) => tables.map(statement).join(';');
  const rig = await servers.rig(
    forEachTable((table) => `CREATE TABLE ${table} (id int PRIMARY KEY, v int)`),
    {},
    { redis: nodes[0] },
  );
  await rig.sql(forEachTable((table) => `INSERT INTO ${table} SELECT generate_series(1, ${ROWS}), 0`));

  rig.set({ 'offset.storage.file.filename': undefined });
  const [common, ...own] = shares;
  const address = { 'debezium.sink.redis.address': nodes.map((node) => node.address).join(',') };
  const [orders, stock] = own.map((share) => {
    const installation = new Installation({ ...rig.installation.properties, ...common, ...share, ...address });
    onTestFinished(() => installation.remove());
    return installation;
  });
  const start = async (installation) => {
    const server = installation.launch();
    await server.until('it streams', () => server.output.includes('Streaming from'));
    expect(server.output).not.toContain('has no effect');
    return server;
  };

  let version = 0;
  /** Each transaction spans the tables of both processes. */
  const write = async (transactions) => {
    for (const last = version + transactions; version < last; ) {
      version++;
      await rig.sql(forEachTable((table) => `UPDATE ${table} SET v = ${version}`));
    }
  };
  const streams = async () => {
    const found = {};
    for (const node of nodes) {
      for (const name of await node.client.keys('*.public.*')) {
        const entries = (await node.client.xrange(name, '-', '+')).map(([, [, value]]) => JSON.parse(value).after);
        found[name] = { node, changes: entries.map(({ id, v }) => `${v}/${id}`) };
      }
    }
    return found;
  };
  const namesOf = (prefix) => TABLES[prefix].map((table) => `${prefix}.public.${table}`);
  const caughtUp = (prefix) =>
    until(`${prefix} has caught up`, async () => {
      const found = await streams();
      return namesOf(prefix).every((name) => found[name]?.changes.at(-1) === `${version}/${ROWS}`);
    });

  const [, doomed] = await Promise.all([start(orders), start(stock)]);
  await write(5);
  await caughtUp('stock');
  await write(5);
  await doomed.stop('SIGKILL');
  await write(10);
  await caughtUp('orders');
  await Promise.all([start(stock), write(10)]);
  await caughtUp('orders');
  await caughtUp('stock');

  const found = await streams();
  const all = Array.from({ length: (version + 1) * ROWS }, (_, at) => `${Math.floor(at / ROWS)}/${(at % ROWS) + 1}`);
  expect(Object.keys(found).sort()).toEqual([...namesOf('orders'), ...namesOf('stock')].sort());
  for (const name of namesOf('orders')) expect(found[name].changes).toEqual(all);
  // The process that was killed may send some twice.
  for (const name of namesOf('stock')) expect([...new Set(found[name].changes)]).toEqual(all);
  expect(new Set(Object.values(found).map(({ node }) => node)).size).toBe(3);
});
