import { captureSections, readCaptureSettings } from '../../capture/capture.ts';
import type { SourcePlugin } from '../source.ts';
import { connectionSettings, replicationSettings, typeSettings, watchSettings } from './settings.ts';
import { PostgresSource } from './source.ts';

export const plugin: SourcePlugin = {
  sections: [connectionSettings, watchSettings, replicationSettings, typeSettings, ...captureSections],
  async configure(configuration) {
    const settings = {
      connection: { ...configuration.read(connectionSettings), ...configuration.read(watchSettings) },
      replication: configuration.read(replicationSettings),
      types: configuration.read(typeSettings),
      capture: await readCaptureSettings(configuration),
    };
    return (context) => new PostgresSource(settings, context);
  },
};
