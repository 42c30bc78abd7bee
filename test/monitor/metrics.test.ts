import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { expectMetrics } from '../support/report.ts';
import { TABLE, useServers } from '../support/rig.ts';

const servers = useServers();

const positive = expect.toSatisfy((value) => value > 0);

test('metrics follow a real server through an outage, and clients that stall hold nothing up', async () => {
  const rig = await servers.rig(`${TABLE} INSERT INTO t VALUES (1), (2)`);
  await rig.start();
  const port = Number(/Health is at \S+:(\d+)/.exec(rig.log)[1]);
  for (const text of ['', 'GET /q/met', 'GET /q/metrics HTTP/1.1\r\nhost: x\r\n\r\n'.repeat(1000)]) {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    onTestFinished(() => socket.destroy());
    socket.pause().write(text);
  }
  await rig.sql("INSERT INTO t VALUES (3); UPDATE t SET v = 'x'; DELETE FROM t WHERE id = 1");
  expect(await rig.events(8)).toHaveLength(8);
  await expectMetrics(rig.server, {
    active: 1,
    'events_total{source=cdc,table=public.t,op=r}': 2,
    'events_total{source=cdc,table=public.t,op=c}': 1,
    'events_total{source=cdc,table=public.t,op=u}': 3,
    'events_total{source=cdc,table=public.t,op=d}': 1,
    'snapshot_rows{source=cdc,table=public.t,kind=initial}': 2,
    'snapshot_tables{source=cdc,state=done}': 1,
    'sink_records_total{sink=redis}': 8,
    'sink_latency_seconds_count{sink=redis}': positive,
    'lag_seconds{source=cdc}': 0,
  });

  await rig.redis.stop();
  await rig.sql('INSERT INTO t VALUES (4)');
  await expectMetrics(rig.server, {
    'part_working{part=sink}': 0,
    'retries_total{part=sink}': positive,
    'lag_seconds{source=cdc}': positive,
    'lag_bytes{source=cdc}': positive,
    'retained_log_bytes{source=cdc}': positive,
    queue_records: 1,
  });
  await rig.redis.start();
  await expectMetrics(rig.server, { 'part_working{part=sink}': 1, 'lag_seconds{source=cdc}': 0, queue_records: 0 });
});
