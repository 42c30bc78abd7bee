import { setTimeout as sleep } from 'node:timers/promises';
import { ReplyError } from '../../src/clients/redis/errors.ts';
import type { SinkRecord } from '../../src/model/record.ts';
import type { Logger } from '../../src/model/reporting.ts';
import type { Attempt, StateChange } from '../sink.ts';
import type { Channel } from './channel.ts';
import { command, type EntryEncoder } from './commands.ts';
import { NIL } from './replies.ts';
import type { SinkSettings } from './settings.ts';

const MULTI = command('MULTI');
const EXEC = command('EXEC');
const MEBIBYTE = 1024 * 1024;

export interface NodeContext {
  readonly settings: SinkSettings;
  readonly encoder: EntryEncoder;
  readonly log: Logger;
}

/**
 * Writes to one server. Each group of records is a transaction: in a plain pipeline, a Redis that is short of
 * memory can refuse one entry and take the next, and the retry would then arrive out of order.
 */
export class Node {
  readonly #channel: Channel;
  readonly #context: NodeContext;
  #hasTransactions: boolean | undefined;
  #isShortOfReplicas = false;

  constructor(channel: Channel, context: NodeContext) {
    this.#channel = channel;
    this.#context = context;
  }

  /** Returns the error of each record that was not added. */
  async write(groups: readonly (readonly SinkRecord[])[], attempt: Attempt): Promise<Map<SinkRecord, Error>> {
    const { settings } = this.#context;
    this.#hasTransactions ??= await this.#mayUseTransactions();
    await this.#awaitMemory(attempt);
    const refused = await (this.#hasTransactions
      ? this.#addAtomically(groups)
      : this.#addSingly(groups.flat(), attempt));
    if (settings.wait) await this.#awaitReplica(attempt);
    return refused;
  }

  /** Runs the commands and then gets the key, in one round trip. */
  async get(key: string, before: readonly Buffer[] = []): Promise<string | undefined> {
    const { errors, last } = await this.#channel.send([...before, command('GET', key)], before.length + 1);
    const [failure] = [...errors.values()].filter((message) => message !== NIL);
    if (failure !== undefined) throw new ReplyError(failure);
    return errors.size > 0 ? undefined : last;
  }

  async commit(records: readonly SinkRecord[], state: StateChange, attempt: Attempt): Promise<boolean> {
    const { encoder, settings } = this.#context;
    const { name, expected, next } = state;
    await this.#awaitMemory(attempt);
    // Redis undoes nothing if a command in a transaction fails, so a key of the wrong type must show before.
    const probes = [...new Set(records.map(({ topic }) => topic))].map((topic) => command('XLEN', topic));
    if ((await this.get(name, [command('UNWATCH'), command('WATCH', name), ...probes])) !== expected) return false;
    encoder.startBatch();
    const parts = [MULTI, encoder.encode(records), command('SET', name, next), EXEC];
    const [failure] = (await this.#channel.send(parts, records.length + 3)).errors;
    if (failure?.[1] === NIL) return false;
    if (failure) {
      // It ran in part, so a repeat is better than a gap.
      const hasRun = failure[0] === records.length + 2 && !failure[1].startsWith('EXECABORT');
      if (hasRun) await this.#channel.ask(...(expected === undefined ? ['DEL', name] : ['SET', name, expected]));
      throw refusal(failure[1], records);
    }
    if (settings.wait) await this.#awaitReplica(attempt);
    return true;
  }

  /** Throws if the stream could not be added to. A transaction that is discarded checks the rights. */
  async probe(stream: string): Promise<void> {
    const [type, mayTry] = [await this.#channel.send([command('XLEN', stream)], 1), await this.#mayUseTransactions()];
    const trial = [MULTI, command('XADD', stream, '*', 'key', 'value'), command('DISCARD')];
    const wrongType = [...type.errors.values()].find((message) => message.startsWith('WRONGTYPE'));
    const failure = wrongType ?? (mayTry ? (await this.#channel.send(trial, 3)).errors.get(1) : undefined);
    if (failure !== undefined) throw refusal(failure, [{ topic: stream }]);
  }

  async #addAtomically(groups: readonly (readonly SinkRecord[])[]): Promise<Map<SinkRecord, Error>> {
    const parts = groups.flatMap((group) => [MULTI, this.#context.encoder.encode(group), EXEC]);
    const commands = groups.reduce((sum, group) => sum + group.length + 2, 0);
    const errors = [...(await this.#channel.send(parts, commands)).errors];
    const refused = new Map<SinkRecord, Error>();
    let first = 0;
    for (const group of errors.length > 0 ? groups : []) {
      const [, message] = errors.find(([at]) => at >= first && at < first + group.length + 2) ?? [];
      first += group.length + 2;
      if (message === undefined) continue;
      const error = refusal(message, group);
      for (const record of group) refused.set(record, error);
    }
    return refused;
  }

  /** Without transactions, order holds only if each entry waits for the one before. */
  async #addSingly(records: readonly SinkRecord[], attempt: Attempt): Promise<Map<SinkRecord, Error>> {
    let reportedAt = performance.now();
    for (const [index, record] of records.entries()) {
      const message = (await this.#channel.send([this.#context.encoder.encode([record])], 1)).errors.get(0);
      if (message !== undefined) {
        const error = refusal(message, [record]);
        return new Map(records.slice(index).map((unsent) => [unsent, error]));
      }
      if (performance.now() - reportedAt < 1000) continue;
      reportedAt = performance.now();
      attempt.waiting();
    }
    return new Map();
  }

  async #mayUseTransactions(): Promise<boolean> {
    const { errors } = await this.#channel.send([MULTI, EXEC], 2);
    if (![...errors.values()].some((message) => /NOPERM|unknown command/.test(message))) return true;
    this.#context.log.warn(
      'Redis does not allow MULTI and EXEC, so entries go one at a time, which is slow. ' +
        'Allow them with: ACL SETUSER <user> +multi +exec',
    );
    return false;
  }

  async #awaitMemory(attempt: Attempt): Promise<void> {
    const { settings, log } = this.#context;
    if (settings.memoryLimitMb === 0 && settings.memoryPercentage === 0) return;
    for (let isFirst = true; ; isFirst = false) {
      const info = await this.#channel.ask('INFO', 'memory');
      const figure = (name: string) => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1] ?? 0);
      const limits = [figure('maxmemory'), settings.memoryLimitMb * MEBIBYTE].filter((limit) => limit > 0);
      const allowed = (Math.min(...limits) * (settings.memoryPercentage || 100)) / 100;
      if (figure('used_memory') < allowed) return;
      const reason = `Redis uses more than the ${Math.round(allowed / MEBIBYTE)} MB that the memory settings allow`;
      if (isFirst) log.warn(`${reason}. Waiting for consumers to free some.`);
      await this.#pause(attempt, reason);
    }
  }

  /** Only the WAIT is repeated. The entries are in the stream already. */
  async #awaitReplica(attempt: Attempt): Promise<void> {
    const { settings, log } = this.#context;
    const reason = 'No Redis replica has confirmed the last write';
    while (Number(await this.#channel.ask('WAIT', '1', String(settings.waitTimeoutMs))) < 1) {
      if (!this.#isShortOfReplicas) log.warn(`${reason}. ${settings.waitAgain ? 'Waiting for one' : 'Going on'}.`);
      this.#isShortOfReplicas = true;
      if (!settings.waitAgain) return;
      await this.#pause(attempt, reason);
    }
    this.#isShortOfReplicas = false;
  }

  async #pause(attempt: Attempt, reason: string): Promise<void> {
    attempt.waiting(reason);
    await sleep(this.#context.settings.waitDelayMs, undefined, { ref: false });
  }
}

function refusal(message: string, records: readonly Pick<SinkRecord, 'topic'>[]): Error {
  const streams = [...new Set(records.map(({ topic }) => topic))];
  // Redis repeats the arguments of a command that it does not know, and they are row data.
  const reason = message.replace(/, with args beginning with.*/s, '');
  return new ReplyError(`${reason} (writing to ${streams.slice(0, 5).join(', ')}${streams.length > 5 ? ', …' : ''})`);
}
