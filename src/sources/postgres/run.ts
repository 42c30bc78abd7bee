import type { Capture } from '../../capture/capture.ts';
import type { SourceContext } from '../source.ts';
import type { Connections } from './connections.ts';
import type { ReplicationSettings } from './settings.ts';
import type { SourceBlocks } from './source-block.ts';
import type { TypeMapper } from './types/mapper.ts';

/** What the parts of the source share from one connect to the next. */
export interface Run extends Pick<SourceContext, 'output' | 'signal' | 'status' | 'progress' | 'makesEventIds'> {
  readonly capture: Capture;
  readonly settings: ReplicationSettings;
  readonly connections: Connections;
  readonly types: TypeMapper;
  readonly blocks: SourceBlocks;
}
