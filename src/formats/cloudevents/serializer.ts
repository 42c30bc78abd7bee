import type { Values } from '../../config/setting.ts';
import type { ChangeRecord } from '../../model/record.ts';
import type { Schema } from '../../model/schema.ts';
import type { Struct, Value } from '../../model/value.ts';
import { createJsonConverter } from '../json/converter.ts';
import type { jsonSettings } from '../json/settings.ts';

export interface Data {
  readonly bytes: Buffer;
  /** The address of its schema. */
  readonly schemaUrl?: string;
}

/** Writes an event in two steps, because its attributes may name the schema of its data. */
export interface Serializer {
  writeData(schema: Schema | null, value: Value, record: ChangeRecord): Data;
  writeEvent(attributes: Struct, data: Buffer, record: ChangeRecord): Buffer;
}

export interface ConfiguredSerializer {
  readonly replacesNullWithDefault: boolean;
  create(): Serializer;
}

const DATA = Buffer.from(',"data":');
const CLOSE = Buffer.from('}');

/** Takes the data as JSON text. */
export function createJsonEventWriter(): Serializer['writeEvent'] {
  const convert = createJsonConverter({ withSchemas: false, decimals: 'base64', replaceNullWithDefault: true });
  return (attributes, data, record) => {
    const object = convert(attributes.schema, attributes, record) as Buffer;
    return Buffer.concat([object.subarray(0, -1), DATA, data, CLOSE]);
  };
}

export function jsonSerializer(options: Values<typeof jsonSettings>): ConfiguredSerializer {
  return {
    replacesNullWithDefault: options.replaceNullWithDefault,
    create() {
      const convert = createJsonConverter(options);
      return {
        writeData: (schema, value, record) => ({ bytes: convert(schema, value, record) as Buffer }),
        writeEvent: createJsonEventWriter(),
      };
    },
  };
}
