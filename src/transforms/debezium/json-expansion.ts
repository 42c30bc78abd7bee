import { type Adjustment, adjustFieldName } from '../../model/avro-names.ts';
import { optional, type Schema } from '../../model/schema.ts';
import { parseInt64, Struct, type Value } from '../../model/value.ts';
import { perName } from '../parts/caches.ts';
import { internStruct, optionalArrayOf } from '../parts/interning.ts';
import { type Json, JsonNumber, parseJson } from '../parts/json.ts';

const TEXT = optional('string');
const BOOLEAN = optional('boolean');
const INT32 = optional('int32');
const INT64 = optional('int64');
const DOUBLE = optional('double');
const NULL = optional('bytes');

const optionalNamed = perName((name) => ({ name: name || undefined, optional: true }));
const requiredNamed = perName((name) => ({ name: name || undefined }));

class MixedTypes extends Error {}

/** A number that no numeric type can hold becomes a text, with all its digits. */
function numberSchema({ text }: JsonNumber): Schema {
  if (/[.eE]/.test(text)) return Number.isFinite(Number(text)) ? DOUBLE : TEXT;
  const value = text.length > 20 ? undefined : parseInt64(text);
  if (typeof value === 'number') return value === (value | 0) ? INT32 : INT64;
  return value !== undefined && BigInt.asIntN(64, value) === value ? INT64 : TEXT;
}

function widest(numbers: readonly JsonNumber[]): Schema {
  const schemas = new Set(numbers.map(numberSchema));
  const losesDigits = schemas.has(DOUBLE) && numbers.some(({ text }) => /^-?\d{16,}$/.test(text));
  return [TEXT, DOUBLE, INT64].find((schema) => losesDigits || schemas.has(schema)) ?? INT32;
}

/** Makes structs and arrays of a JSON text. The result is undefined if the text is neither, or an array mixes types. */
export function jsonExpander(keepsNulls: boolean, adjustment: Adjustment) {
  /** One schema for values in the same place, such as one member of all objects in an array. */
  function schemaOf(all: readonly Json[], path: string): Schema | undefined {
    const nodes = all.filter((node) => node !== null);
    if (nodes.length === 0) return keepsNulls ? NULL : undefined;
    if (nodes.every((node) => typeof node === 'string')) return TEXT;
    if (nodes.every((node) => typeof node === 'boolean')) return BOOLEAN;
    if (nodes.every((node) => node instanceof JsonNumber)) return widest(nodes);
    if (nodes.every((node) => node instanceof Map)) return structSchema(nodes, path, optionalNamed);
    if (!nodes.every((node) => Array.isArray(node))) throw new MixedTypes();
    return optionalArrayOf(itemSchema(nodes.flat(), path));
  }

  function itemSchema(items: readonly Json[], path: string): Schema {
    if (items.length === 0) return TEXT;
    const objects = items.filter((item) => item instanceof Map);
    // Debezium's schema for objects that differ is not optional.
    if (objects.length === items.length && new Set(objects.map((item) => schemaOf([item], path))).size > 1) {
      return structSchema(objects, path, requiredNamed);
    }
    if (new Set(items.filter((item) => item instanceof JsonNumber).map(numberSchema)).size > 1) throw new MixedTypes();
    const schema = schemaOf(items, objects.length > 0 ? path : '');
    if (schema) return schema;
    throw new MixedTypes();
  }

  function structSchema(objects: readonly Map<string, Json>[], path: string, named: typeof requiredNamed): Schema {
    const members = new Map<string, Json[]>();
    for (const object of objects) {
      for (const [name, member] of adjusted(object)) members.get(name)?.push(member) ?? members.set(name, [member]);
    }
    const fields = [...members].flatMap(([name, nodes]) => {
      const schema = schemaOf(nodes, path ? `${path}.${name}` : name);
      return schema ? [{ name, schema }] : [];
    });
    return internStruct(named(path), fields);
  }

  function adjusted(object: Map<string, Json>): Map<string, Json> {
    if (adjustment === 'none') return object;
    const result = new Map([...object].map(([name, member]) => [adjustFieldName(name, adjustment), member]));
    if (result.size < object.size) throw new Error('two members of a JSON object get the same field name');
    return result;
  }

  function toValue(node: Json, schema: Schema): Value {
    if (node instanceof JsonNumber)
      return schema === TEXT ? node.text : schema === DOUBLE ? Number(node.text) : parseInt64(node.text);
    if (Array.isArray(node) && schema.type === 'array') return node.map((item) => toValue(item, schema.items));
    if (!(node instanceof Map && schema.type === 'struct')) return node as Value;
    const members = adjusted(node);
    return new Struct(
      schema,
      schema.fields.map((field) => toValue(members.get(field.name) ?? null, field.schema)),
    );
  }

  return (text: string, name: string): { schema: Schema; value: Value } | undefined => {
    const json = /^[[{]/.test(text) ? parseJson(text) : undefined;
    if (json === undefined) return undefined;
    try {
      const schema = schemaOf([json], name) as Schema;
      return { schema, value: toValue(json, schema) };
    } catch (error) {
      if (error instanceof MixedTypes) return undefined;
      throw error;
    }
  };
}
