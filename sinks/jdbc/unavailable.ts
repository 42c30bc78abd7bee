import { createHash } from 'node:crypto';
import { Decimal } from '../../src/model/decimal.ts';
import { Struct, type Value } from '../../src/model/value.ts';

/** Tells the placeholder for a large value that an update left alone, in each form that docs/postgres-types.md lists. */
export function unavailableTest(setting: string): (value: Value) => boolean {
  const bytes = setting.startsWith('hex:') ? Buffer.from(setting.slice(4), 'hex') : Buffer.from(setting);
  const text = String(bytes);
  const asHstore = JSON.stringify({ [text]: text });
  const asInteger = BigInt(`0x0${bytes.toString('hex')}`);
  const asNumbers = new Int8Array(bytes).join();
  const asBits = asInteger.toString(2).padStart(bytes.length * 8, '0');
  // A UUID of version 3 is this hash, but for some bits of two bytes in its middle.
  const hash = createHash('md5').update(bytes).digest('hex');
  const asUuid = new RegExp(`^${hash.slice(0, 8)}-${hash.slice(8, 12)}-3.{3}-.{4}-${hash.slice(20)}$`);

  function isInArray(items: readonly Value[]): boolean {
    const [first = null] = items;
    if (typeof first === 'boolean') return items.length === asBits.length && items.map(Number).join('') === asBits;
    if (typeof first === 'number') return items.length === bytes.length && items.join() === asNumbers;
    return items.length === 1 && (isUnavailable(first) || (typeof first === 'string' && asUuid.test(first)));
  }

  function isUnavailable(value: Value): boolean {
    if (typeof value === 'string') return value === text || value === asHstore;
    if (typeof value !== 'object' || value === null) return false;
    if (value instanceof Decimal) return value.unscaled === asInteger;
    if (Buffer.isBuffer(value)) return value.equals(bytes);
    if (value instanceof Struct)
      return value.schema.name?.startsWith('io.debezium.data.') === true && value.values.some(isUnavailable);
    if (!(value instanceof Map)) return isInArray(value as readonly Value[]);
    return value.get(text) === text || (value.size === bytes.length && [...value.values()].join() === asNumbers);
  }

  return isUnavailable;
}
