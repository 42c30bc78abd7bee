import { required, struct } from '../../../model/schema.ts';
import { Struct } from '../../../model/value.ts';
import { logical, type TypeMapping } from './mapping.ts';

// pgvector prints `[1,2.5]`, and `{1:0.5,7:2}/10` for a sparse vector.

function items(text: string): string[] {
  return text.length > 2 ? text.slice(1, -1).split(',') : [];
}

function dense(type: 'float' | 'double', name: string, toNumber: (text: string) => number): TypeMapping {
  return {
    schema: { type: 'array', items: required(type), ...logical(`io.debezium.data.${name}`) },
    decode: (text) => items(text).map(toNumber),
    zero: [],
    placeholder: (bytes) => [...new Int8Array(bytes)],
  };
}

export const VECTOR = dense('double', 'DoubleVector', Number);
export const HALF_VECTOR = dense('float', 'FloatVector', (text) => Math.fround(Number(text)));

const SPARSE_SCHEMA = struct(
  { dimensions: required('int32'), vector: { type: 'map', keys: required('int16'), values: required('double') } },
  { ...logical('io.debezium.data.SparseDoubleVector'), doc: 'Sparse double vector' },
);

export const SPARSE_VECTOR: TypeMapping = {
  schema: SPARSE_SCHEMA,
  decode(text) {
    const [elements = '', dimensions] = text.split('/');
    const pairs = items(elements).map((item) => item.split(':').map(Number) as [number, number]);
    return new Struct(SPARSE_SCHEMA, [Number(dimensions), new Map(pairs)]);
  },
  zero: new Struct(SPARSE_SCHEMA, [0, new Map()]),
  placeholder: (bytes) => new Struct(SPARSE_SCHEMA, [0, new Map(new Int8Array(bytes).entries())]),
};
