import { setTimeout as sleep } from 'node:timers/promises';
import type { Postgres } from '../../scripts/servers/postgres.ts';
import { Installation, postgresProperties } from '../../scripts/servers/tailrace.ts';
import { childProcesses, cpuSeconds } from './cpu.ts';
import type { Broker } from './destination.ts';
import { comparable, LAST, rows, SAMPLE, TABLE } from './sample.ts';

const POLL_MS = 30;
const PATIENCE_SECONDS = Number(process.env.PATIENCE ?? 60);

export interface Run {
  readonly source: Postgres;
  readonly sourceProcesses: readonly number[];
  readonly broker: Broker;
  readonly events: number;
  /** Of the database, the slot and the topic's prefix. */
  readonly name: string;
  readonly command: readonly string[];
  readonly isPeer: boolean;
}

export interface Result {
  readonly delivered: number;
  readonly perSecond: number;
  /** Microseconds of CPU per event. */
  readonly cpu: { readonly server: number; readonly broker: number; readonly source: number };
  readonly sample: readonly string[] | undefined;
}

/** Has one server deliver a sample, a quarter of the events to warm up, and then a backlog against the clock. */
export async function measure(run: Run): Promise<Result> {
  const { source, sourceProcesses, events, name, isPeer } = run;
  const destination = await run.broker.prepare(`${name}.public.t`);
  const sql = (text: string) => source.query(text, name);
  await source.query(`CREATE DATABASE ${name}`);
  await sql(TABLE);
  const installation = new Installation({
    ...postgresProperties(source.port, name),
    'debezium.source.database.password': 'unused',
    'debezium.source.topic.prefix': name,
    'debezium.source.slot.name': name,
    'debezium.format.value': 'json',
    ...destination.properties,
    ...(isPeer && destination.peerProperties),
  });
  const JAVA_OPTS = `-Duser.home=${installation.folder}`;
  const server = installation.launch(run.command, { JAVA_OPTS, ...destination.env });
  const until = (what: string, condition: () => Promise<boolean>) =>
    server.until(what, () => sleep(POLL_MS).then(condition), PATIENCE_SECONDS);

  async function sample(): Promise<string[] | undefined> {
    const read = destination.read?.bind(destination);
    if (!read) return undefined;
    await sql(SAMPLE);
    await until('the sample has arrived', async () => JSON.stringify(await read()).includes(LAST));
    // Other keys may trail the last one.
    await sleep(300);
    return comparable(await read(), name);
  }

  function cpu(): number[] {
    const pid = server.process.pid ?? 0;
    const brokers = childProcesses().filter((other) => other !== pid && !sourceProcesses.includes(other));
    const [ofServer = 0, ofBrokers = 0, ofSource = 0] = cpuSeconds([pid], brokers, sourceProcesses);
    // Some brokers run in this process.
    const { user, system } = process.cpuUsage();
    return [ofServer, ofBrokers + (user + system) / 1e6, ofSource];
  }

  async function drain(after: number, count: number) {
    const progress = () => destination.progress?.() ?? destination.count();
    const goal = (await progress()) + count;
    server.process.kill('SIGSTOP');
    await sql(rows(after, count)).finally(() => server.process.kill('SIGCONT'));
    const [start, before] = [performance.now(), cpu()];
    await until(`${count} events have arrived`, async () => (await progress()) >= goal);
    const seconds = (performance.now() - start) / 1000;
    const [own = 0, broker = 0, ofSource = 0] = cpu().map(
      (now, at) => (Math.max(now - (before[at] ?? 0), 0) * 1e6) / count,
    );
    return { perSecond: count / seconds, cpu: { server: own, broker, source: ofSource } };
  }

  try {
    const streaming = `SELECT FROM pg_stat_replication JOIN pg_replication_slots ON pid = active_pid
      WHERE slot_name = '${name}' AND state = 'streaming'`;
    await until('it streams', async () => (await sql(streaming)).length > 0);
    const seen = await sample();
    const [base, warmUp] = [await destination.count(), Math.ceil(events / 4)];
    await drain(0, warmUp);
    const timed = await drain(warmUp, events);
    await Promise.race([server.stop(), sleep(5000, undefined, { ref: false })]);
    return { ...timed, sample: seen, delivered: (await destination.count()) - base - warmUp };
  } finally {
    await installation.remove();
  }
}
