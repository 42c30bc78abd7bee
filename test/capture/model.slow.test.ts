import fc from 'fast-check';
import { expect, test } from 'vitest';
import { useServers } from '../support/rig.ts';
import { execute, ON_DEMAND, SIGNAL_TABLE, signalSql } from '../support/signals.ts';

// Under random writers, signals and kills, replaying the events gives the table, and within one run of the process no
// key goes back in time. Each write gives its row a greater `v` than any before.

const servers = useServers();
const SEED = Number(process.env.SEED ?? 1);
const KEYS = 3000;

function dice(seed) {
  const rolls = fc.sample(fc.noBias(fc.nat()), { seed, numRuns: 20_000 });
  let next = 0;
  return (sides) => rolls[next++ % rolls.length] % sides;
}

async function write(rig, roll, isOver) {
  const client = await rig.session();
  while (!isOver()) {
    // Half of the writes go to a few keys, so that they meet the chunks.
    const keys = [0, 1].map(() => (roll(2) ? roll(KEYS) : roll(20) * 150)).sort((a, b) => a - b);
    const steps = keys.map((id) =>
      roll(5) === 0
        ? `DELETE FROM t WHERE id = ${id};`
        : `INSERT INTO t VALUES (${id}, nextval('versions')) ON CONFLICT (id) DO UPDATE SET v = nextval('versions');`,
    );
    const locks = keys.map((id) => `SELECT pg_advisory_xact_lock(${id});`).join('');
    await client.query(
      `BEGIN; ${locks} ${steps.join('')} SELECT pg_sleep(0.00${roll(6)}); ${roll(9) ? 'COMMIT' : 'ROLLBACK'}`,
    );
  }
}

test.each([
  ['watermarks', {}],
  [
    'deleted watermarks and three readers',
    { 'incremental.snapshot.watermarking.strategy': 'insert_delete', 'snapshot.max.threads': 3 },
  ],
  ['no watermarks', { 'read.only': true }],
])('with %s', async (name, properties) => {
  const seed = SEED * 1000 + name.length * 10;
  const roll = dice(seed);
  const rig = await servers.rig(
    `${SIGNAL_TABLE} CREATE SEQUENCE versions; CREATE TABLE t (id int PRIMARY KEY, v int, padding char(200) DEFAULT '');
     INSERT INTO t SELECT g, 0 FROM generate_series(0, ${KEYS - 1}) g`,
    {
      ...ON_DEMAND,
      'snapshot.mode': 'initial',
      'incremental.snapshot.chunk.size': 100,
      'max.queue.size': 20,
      ...properties,
    },
  );
  let isOver = false;
  const writing = Promise.all([1, 2].map((writer) => write(rig, dice(seed + writer), () => isOver)));
  writing.catch(() => {});
  const count = () => rig.redis.client.xlen('cdc.public.t');
  const advance = async () => {
    const goal = (await count()) + 100 + roll(500);
    await rig.until('more events have come', async () => (await count()) >= goal);
  };
  const restarts = new Set();
  const restart = async () => {
    await rig.kill();
    await rig.until(
      'Redis has let go',
      async () => (await rig.redis.client.client('LIST')).trim().split('\n').length === 1,
    );
    restarts.add(await count());
    rig.launch();
  };
  const signals = [execute(['t']), execute(['t'], { type: 'blocking' })];
  const moves = [
    restart,
    () => rig.sql(execute(['t'])),
    () => rig.sql(execute(['t'])),
    () => rig.sql(execute(['t'], { type: 'blocking' })),
    () => rig.sql(signalSql('pause-snapshot')),
    () => rig.sql(signalSql('resume-snapshot')),
    () => rig.sql(signalSql('stop-snapshot')),
  ];

  rig.launch();
  const script = [
    restart,
    () => rig.sql(signals.join('')),
    ...Array.from({ length: 10 }, () => moves[roll(moves.length)]),
  ];
  for (const move of script) await advance().then(move);
  await rig.sql(signalSql('resume-snapshot') + execute(['t']));
  await rig.settle();
  isOver = true;
  await writing;
  await rig.expectRebuilt();

  const events = await rig.events();
  const latest = new Map();
  const backwards = events.flatMap(({ key: { id }, value }, index) => {
    if (restarts.has(index)) latest.clear();
    const known = latest.get(id) ?? -1;
    // A deleted row must come back with a later version.
    latest.set(id, value?.after?.v ?? Math.floor(known) + 0.5);
    return value?.after?.v < known
      ? [`${value.op}${id} (${value.source.snapshot}): ${known}, then ${value.after.v}`]
      : [];
  });
  expect(backwards).toEqual([]);
  expect(events.some(({ value }) => value?.source.snapshot === 'incremental')).toBe(true);
});
