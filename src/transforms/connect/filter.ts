import { section } from '../../config/setting.ts';
import { TRANSFORM } from '../parts/options.ts';
import { stepSettings } from '../settings.ts';
import type { Plugin, Transform } from '../transform.ts';

export const plugin: Plugin<Transform> = {
  settings: section({ title: "Transform: Kafka Connect's Filter", prefixes: TRANSFORM, settings: {} }),
  async configure(options) {
    if (!options.read(stepSettings).predicate)
      options.report('warn', 'type', 'has no predicate, so it drops everything.');
    return () => () => null;
  },
};
