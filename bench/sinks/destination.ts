import type { Properties } from '../../scripts/servers/tailrace.ts';

/** Where one server's events go. */
export interface Destination {
  readonly properties: Properties;
  readonly env?: NodeJS.ProcessEnv;
  /** What only Debezium needs. */
  readonly peerProperties?: Properties;
  /** How many events have arrived. */
  count(): number | Promise<number>;
  /** The same, if there is a cheaper way to follow it. */
  progress?(): Promise<number>;
  /** All that a consumer sees, if it is to be compared. */
  read?(): object[] | Promise<object[]>;
}

export interface Broker {
  prepare(topic: string): Destination | Promise<Destination>;
  remove(): unknown;
}

export interface Bench {
  /** So many that the slower server takes a few seconds. */
  readonly events: number;
  readonly against: string;
  /** Why Debezium is not run, if it is not. */
  readonly withoutPeer?: string;
  start(): Promise<Broker>;
}

/** The brokers are those of the tests, which carry no types. */
export async function loadBenches(): Promise<Readonly<Record<string, Bench>>> {
  const file = new URL('../../test/support/brokers/benches.ts', import.meta.url);
  return (await import(file.href)).BENCHES;
}
