import type { MapSchema, Schema } from '../../model/schema.ts';

// Choices on which a schema's text and its writer must agree.

export function hasDefault(schema: Schema): boolean {
  return schema.type !== 'struct' && (schema.defaultValue ?? null) !== null;
}

/** A field's default must be of its union's first type. */
export function nullBranch(schema: Schema): 0 | 1 {
  return hasDefault(schema) ? 1 : 0;
}

/** Any other map is an array of records with a key and a value. */
export function hasTextKeys({ keys }: MapSchema): boolean {
  return keys.type === 'string' && !keys.optional;
}
