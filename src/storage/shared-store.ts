import type { OffsetStore } from './offset-store.ts';

/** Lets several sources use one store. Calls land in order, even if a caller has stopped waiting for an earlier one. */
export class SharedStore implements OffsetStore {
  readonly description: string;
  readonly keysInUse = new Set<string>();
  readonly #store: OffsetStore;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(store: OffsetStore) {
    this.description = store.description;
    this.#store = store;
  }

  open(): Promise<ReadonlyMap<string, string>> {
    return this.#inTurn(() => this.#store.open());
  }

  write(key: string, value: string): Promise<void> {
    return this.#inTurn(() => this.#store.write(key, value));
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  #inTurn<T>(action: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(action);
    this.#turn = result.catch(() => {});
    return result;
  }
}
