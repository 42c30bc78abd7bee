import type { Configuration } from '../config/configuration.ts';
import { refused, type Section, section } from '../config/setting.ts';
import type { Transform, TransformContext } from './transform.ts';

const REASON = 'Transforms are not available, and events would go out unchanged.';

const chainSettings = section({
  title: 'Transforms',
  prefixes: ['debezium.', 'debezium.source.'],
  settings: {},
  inert: [refused('transforms', REASON)],
});

export async function configureTransforms(
  configuration: Configuration,
): Promise<((context: TransformContext) => Transform) | undefined> {
  configuration.read(chainSettings);
  return undefined;
}

/** For the reference page. */
export async function transformSections(): Promise<Section[]> {
  return [chainSettings];
}
