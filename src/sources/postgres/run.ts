import type { Capture, CaptureSettings } from '../../capture/capture.ts';
import type { SourceContext } from '../source.ts';
import type { Connections } from './connections.ts';
import type { Session } from './session.ts';
import type { ConnectionSettings, ReplicationSettings, TypeSettings } from './settings.ts';
import { SourceBlocks } from './source-block.ts';
import { TypeMapper } from './types/mapper.ts';
import { TypeRegistry } from './types/registry.ts';

export interface Settings {
  readonly partition: { readonly server: string; readonly database?: string };
  readonly connection: ConnectionSettings;
  readonly replication: ReplicationSettings;
  readonly types: TypeSettings;
  readonly capture: CaptureSettings;
}

/** What the parts of the source share from one connect to the next. */
export interface Run extends Pick<SourceContext, 'output' | 'signal' | 'status' | 'makesEventIds' | 'startWorker'> {
  readonly capture: Capture;
  readonly settings: ReplicationSettings;
  readonly connections: Connections;
  readonly types: TypeMapper;
  readonly blocks: SourceBlocks;
}

export function makeRun(
  { partition, connection, replication, types }: Settings,
  { context, capture, connections }: { context: SourceContext; capture: Capture; connections: Connections },
  { facts: { moneyDigits } }: Session,
): Run {
  if (moneyDigits > types.moneyDigits && types.decimals === 'precise') {
    capture.warnOnce(
      `Money has ${moneyDigits} decimals here and is rounded. Set debezium.source.money.fraction.digits=${moneyDigits}.`,
    );
  }
  return {
    ...context,
    output: capture.output,
    capture,
    settings: replication,
    connections,
    types: new TypeMapper(new TypeRegistry(), types, moneyDigits),
    blocks: new SourceBlocks(partition.server, connection.database),
  };
}
