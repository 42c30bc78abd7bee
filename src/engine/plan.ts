import { SINKS } from '../../sinks/registry.ts';
import type { Sink, SinkContext, SinkPlugin } from '../../sinks/sink.ts';
import { configureChannels, type SignalChannels } from '../capture/signals/channels.ts';
import type { Configuration } from '../config/configuration.ts';
import type { Values } from '../config/setting.ts';
import { configureFormats, type Formats } from '../formats/formats.ts';
import { SOURCES } from '../sources/registry.ts';
import type { CreateSource } from '../sources/source.ts';
import type { OffsetStore } from '../storage/offset-store.ts';
import { OFFSET_STORES, offsetStoreSettings } from '../storage/registry.ts';
import { configureTransforms } from '../transforms/chain.ts';
import type { Transform, TransformContext } from '../transforms/transform.ts';
import { engineSettings, serverSettings } from './settings.ts';

/** All that the configuration asks for, checked but not yet started. */
export interface Plan {
  readonly server: Values<typeof serverSettings>;
  readonly engine: Values<typeof engineSettings>;
  readonly formats: Formats;
  /** Undefined if no transform is configured. */
  readonly createTransform: ((context: TransformContext) => Transform) | undefined;
  /** A map, by database, for several. */
  readonly createSource: CreateSource | ReadonlyMap<string, CreateSource>;
  readonly signalChannels: SignalChannels;
  createSink(context: SinkContext): Sink;
  createOffsetStore(): OffsetStore;
}

/** Loads the chosen parts and lets each read its settings. Throws one error that lists every mistake. */
export async function makePlan(configuration: Configuration): Promise<Plan> {
  const server = configuration.read(serverSettings);
  const engine = configuration.read(engineSettings);
  const { store } = configuration.read(offsetStoreSettings);

  // A mistaken choice is undefined. Its part is left out, so that the other parts' mistakes are found too.
  const [source, sink, offsets] = await Promise.all([
    SOURCES[server.source]?.(),
    loadSink(server.sink),
    OFFSET_STORES[store]?.(),
  ]);
  if (!source) configuration.excuse('debezium.source.');
  if (!sink) configuration.excuse('debezium.sink.');

  const plan: Plan = {
    server,
    engine,
    createSource: await source?.plugin.configure(configuration),
    signalChannels: await configureChannels(configuration),
    createSink: sink?.plugin.configure(configuration) as Plan['createSink'],
    createOffsetStore: offsets?.plugin.configure(configuration),
    formats: await configureFormats(configuration),
    createTransform: await configureTransforms(configuration),
  };
  configuration.assertValid();
  return plan;
}

async function loadSink(type: string | undefined): Promise<{ plugin: SinkPlugin } | undefined> {
  if (type === undefined) return undefined;
  if (Object.hasOwn(SINKS, type)) return SINKS[type as keyof typeof SINKS]();
  const { loadModuleSink } = await import('../../sinks/module/index.ts');
  return loadModuleSink(type, Object.keys(SINKS).sort());
}
