/** Does the work once for each schema, or other immutable object. */
export function perSchema<Key extends object, T>(make: (schema: Key) => T): (schema: Key) => T {
  const made = new WeakMap<Key, T>();
  let lastKey: Key | undefined;
  let last: T;
  return (schema) => {
    if (schema === lastKey) return last;
    if (!made.has(schema)) made.set(schema, make(schema));
    last = made.get(schema) as T;
    lastKey = schema;
    return last;
  };
}

/** Forgets everything when it is full, because its keys can come from row data. */
export class BoundedCache<Key, T> {
  readonly #entries = new Map<Key, T>();
  readonly #limit: number;

  constructor(limit = 4096) {
    this.#limit = limit;
  }

  get(key: Key, make: (key: Key) => T): T {
    const known = this.#entries.get(key);
    if (known !== undefined) return known;
    if (this.#entries.size >= this.#limit) this.#entries.clear();
    const made = make(key);
    this.#entries.set(key, made);
    return made;
  }
}

export function perName<T>(make: (name: string) => T): (name: string) => T {
  const cache = new BoundedCache<string, T>();
  return (name) => cache.get(name, make);
}

/** Gives the same result while the input is the same. Records that share their headers are cheaper to encode. */
export function whileSame<Input, T>(make: (input: Input) => T): (input: Input) => T {
  let last: { input: Input; result: T } | undefined;
  return (input) => {
    if (!last || last.input !== input) last = { input, result: make(input) };
    return last.result;
  };
}
