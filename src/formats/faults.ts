import { FatalError } from '../model/errors.ts';
import type { Schema } from '../model/schema.ts';

/** The configuration does not suit events of some shape. No failure policy skips this, or a whole table would vanish. */
export function unfitShape(cause: string, remedy: string): FatalError {
  return new FatalError('FORMAT_UNFIT', cause, remedy);
}

/** One record cannot be written. */
export function unfitValue(cause: string, remedy: string): FatalError {
  return new FatalError(
    'EVENT_FAILED',
    cause,
    `${remedy} To leave such changes out, set debezium.source.event.processing.failure.handling.mode=warn.`,
  );
}

/** Heartbeats, transaction markers and the like, which no setting of the user's has shaped. */
export function isHousekeeping(schema: Schema | null): boolean {
  return /^io\.debezium\.connector\.(common\.|\w+\.(SchemaChange|Message))/.test(schema?.name ?? '');
}
