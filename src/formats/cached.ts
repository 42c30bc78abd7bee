interface Cache<Key, T> {
  get(key: Key): T | undefined;
  set(key: Key, value: T): unknown;
}

export function cached<Key, T>(cache: Cache<Key, T>, key: Key, make: (key: Key) => NoInfer<T>): T {
  const known = cache.get(key);
  if (known !== undefined) return known;
  const made = make(key);
  cache.set(key, made);
  return made;
}
