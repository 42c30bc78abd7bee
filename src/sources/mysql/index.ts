import { captureSections, readCaptureSettings } from '../../capture/capture.ts';
import { snapshotSettings } from '../../capture/snapshot-settings.ts';
import type { Configuration } from '../../config/configuration.ts';
import type { Values } from '../../config/setting.ts';
import { configureHistory } from '../../storage/history/registry.ts';
import type { SourcePlugin } from '../source.ts';
import {
  type BinlogSettings,
  binlogSettings,
  connectionSettings,
  linkSettings,
  ownSettings,
  startSettings,
  typeSettings,
} from './settings.ts';
import { MySqlSource } from './source.ts';
import type { Connector } from './source-block.ts';

const OWN_SECTIONS = [connectionSettings, linkSettings, ownSettings, binlogSettings, startSettings, typeSettings];

/** The connector decides names and defaults. How to talk to the server is learned from the server. */
export function pluginFor(connector: Connector): SourcePlugin {
  return {
    sections: [...OWN_SECTIONS, ...captureSections],
    async configure(configuration) {
      const connection = configuration.read(connectionSettings);
      const binlog = { ...configuration.read(binlogSettings), ...configuration.read(startSettings) };
      const settings = {
        connector,
        connection: {
          ...connection,
          ...configuration.read(linkSettings),
          ...configuration.read(ownSettings),
          sslMode: connection.sslMode ?? (connector === 'mysql' ? 'preferred' : 'disabled'),
        },
        binlog,
        types: configuration.read(typeSettings),
        capture: await readShared(configuration, binlog),
        createHistoryStore: await configureHistory(configuration),
      };
      return (context) => new MySqlSource(settings, context);
    },
  };
}

/** To the shared parts, a database is a schema. */
async function readShared(configuration: Configuration, binlog: BinlogSettings) {
  const { mode, locking, ...shared } = snapshotSettings.settings;
  const snapshot: Values<typeof snapshotSettings> = {
    ...configuration.read({ ...snapshotSettings, settings: shared }),
    mode: binlog.mode === 'recovery' ? 'no_data' : binlog.mode,
    locking: 'none',
  };
  const capture = await readCaptureSettings(configuration, snapshot);
  const { includeDatabases: includeSchemas, excludeDatabases: excludeSchemas } = binlog;
  return {
    ...capture,
    naming: { ...capture.naming, schemasAreDatabases: true },
    filters: { ...capture.filters, includeSchemas, excludeSchemas },
  };
}
