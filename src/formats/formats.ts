import type { Configuration } from '../config/configuration.ts';
import type { Section } from '../config/setting.ts';
import type { Logger } from '../model/reporting.ts';
import { Encoder } from './encoder.ts';
import type { Part } from './format.ts';
import { FORMATS, formatSettings } from './registry.ts';

export interface Formats {
  readonly replacesNullWithDefault: boolean;
  createEncoder(context: { readonly log: Logger; readonly keepsChanges: boolean }): Encoder;
}

export async function configureFormats(configuration: Configuration): Promise<Formats> {
  const names = configuration.read(formatSettings);
  // A mistaken name is undefined, and the configuration is then refused before an encoder is made.
  const format = async (part: Part) => (await FORMATS[names[part]]?.())?.configure(configuration, part);
  const [key, value, header] = [await format('key'), await format('value'), await format('header')];
  return {
    replacesNullWithDefault: value?.replacesNullWithDefault,
    createEncoder: ({ keepsChanges }) =>
      new Encoder({ key: key.create(), value: value.create(), header: header.create() }, keepsChanges),
  };
}

/** For the reference page. */
export async function formatSections(): Promise<Section[]> {
  const plugins = await Promise.all(Object.values(FORMATS).map((load) => load()));
  return [formatSettings, ...plugins.flatMap((plugin) => plugin.sections)];
}
