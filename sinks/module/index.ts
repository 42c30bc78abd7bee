import { section, text } from '../../src/config/setting.ts';
import { messageOf } from '../../src/model/errors.ts';
import type { SinkPlugin } from '../sink.ts';
import { adapt } from './adapter.ts';
import { locate } from './locate.ts';
import { moduleSettings } from './settings.ts';
import type { CreateSink } from './types.ts';

/** For a sink type that is not built in. If it names no usable module, that is a mistake in the configuration. */
export async function loadModuleSink(type: string, builtIn: readonly string[]): Promise<{ plugin: SinkPlugin }> {
  const loaded = await load(type, builtIn);
  const typeCheck = section({
    title: 'Sink module: type',
    prefixes: ['debezium.sink.'],
    settings: { type: text('type', 'The module.') },
    check(_, report) {
      if (typeof loaded === 'string') report.error('type', loaded);
    },
  });
  const configure: SinkPlugin['configure'] = (configuration) => {
    configuration.read(typeCheck);
    if (typeof loaded === 'string') configuration.excuse('debezium.sink.');
    const settings = configuration.read(moduleSettings);
    return ({ log }) => adapt(loaded as CreateSink, settings, log);
  };
  return { plugin: { sections: [moduleSettings], configure } };
}

/** Gives the module's function, or says why there is none. */
async function load(type: string, builtIn: readonly string[]): Promise<CreateSink | string> {
  try {
    const url = await locate(type);
    if (!url) {
      return (
        `the sink type "${type}" is not supported. These are: ${builtIn.join(', ')}, ` +
        'or a module of your own, named by a path such as ./my-sink.js or as a package in the working folder.'
      );
    }
    const { default: exported } = await import(url);
    // TypeScript's CommonJS output puts the default export one level down.
    const create = exported?.default ?? exported;
    return typeof create === 'function' ? create : `the module ${type} must export a function as its default.`;
  } catch (error) {
    return `the module ${type} cannot be loaded: ${messageOf(error)}`;
  }
}
