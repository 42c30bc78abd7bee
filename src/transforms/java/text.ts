import { javaDoubleText, javaFloatText } from '../../model/java.ts';
import type { Schema } from '../../model/schema.ts';
import { Struct, type Value } from '../../model/value.ts';

/** As Java's `toString`, but bytes are in Base64. */
export function javaText(value: Value, schema?: Schema): string {
  if (typeof value === 'number') {
    if (schema?.type === 'float') return javaFloatText(value);
    return schema?.type === 'double' || !Number.isSafeInteger(value) ? javaDoubleText(value) : String(value);
  }
  if (Buffer.isBuffer(value)) return value.toString('base64');
  if (Array.isArray(value)) return `[${value.map((item) => javaText(item)).join(', ')}]`;
  if (value instanceof Map)
    return `{${[...value].map(([key, item]) => `${javaText(key)}=${javaText(item)}`).join(', ')}}`;
  if (!(value instanceof Struct)) return String(value);
  const members = value.schema.fields.flatMap((field, index) => {
    const member = value.values[index] ?? null;
    return member === null ? [] : [`${field.name}=${javaText(member, field.schema)}`];
  });
  return `Struct{${members.join(',')}}`;
}
