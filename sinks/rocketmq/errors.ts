import { FatalError, PassingError } from '../../src/model/errors.ts';
import type { Verdict } from '../sink.ts';
import type { Answer } from './connection.ts';

export const SUCCESS = 0;
export const TOPIC_NOT_EXIST = 17;
const SYSTEM_ERROR = 1;
const MESSAGE_ILLEGAL = 13;
const NO_PERMISSION = 16;
const INVALID_PARAMETER = 29;

export const SIZE_REMEDY =
  "Raise the broker's maxMessageSize and debezium.sink.rocketmq.producer.max.message.size, or exclude the column.";

/** A record that RocketMQ will never take. */
export class UnfitRecord extends Error {
  readonly remedy: string;

  constructor(cause: string, remedy: string) {
    super(cause);
    this.remedy = remedy;
  }
}

export function missingTopic(cause: string): FatalError {
  const remedy = 'Create the topic with mqadmin updateTopic, or route the events to another.';
  return new FatalError('SINK_DESTINATION', cause, remedy);
}

/** What an answer other than success means. A message that is stored, but not yet flushed or replicated, goes again. */
export function errorOf({ code, remark }: Answer, topic: string): Error {
  const reason = remark?.split('\n')[0] || 'no reason given';
  const cause = `RocketMQ answers for ${topic}: ${reason.replace(/\.$/, '')} (code ${code})`;
  if (code === MESSAGE_ILLEGAL) return new UnfitRecord(cause, SIZE_REMEDY);
  // For a batch, the broker reports the same limit as a failure of its own.
  if (code === SYSTEM_ERROR && /message body size exceeded/.test(reason)) return new UnfitRecord(cause, SIZE_REMEDY);
  if (code === TOPIC_NOT_EXIST) return missingTopic(`${cause}.`);
  // A broker is made read-only for maintenance.
  if (code === NO_PERMISSION && /the broker\[.*forbidden/.test(reason)) return new PassingError(cause);
  if (code === NO_PERMISSION || (code === SYSTEM_ERROR && /Acl|Auth\w+Exception/.test(reason))) {
    const remedy = 'Check producer.acl.enabled and the two keys, and give the user the right to publish to the topic.';
    return new FatalError('SINK_AUTHENTICATION', `${cause}.`, remedy);
  }
  if (code === INVALID_PARAMETER && !/queueId/.test(reason)) {
    return new FatalError('SINK_FAILED', `${cause}.`, "Check the topic's name and type, and the broker's log.");
  }
  // The topic may have moved or shrunk, and a new connection looks it up again.
  return new Error(cause);
}

export function classify(error: unknown): Verdict {
  if (error instanceof FatalError) return { kind: 'fatal', error };
  if (error instanceof UnfitRecord) return { kind: 'record', remedy: error.remedy };
  return { kind: 'passing', reconnect: true };
}
