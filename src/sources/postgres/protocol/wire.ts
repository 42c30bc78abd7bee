import type { Duplex } from 'node:stream';
import { SocketReader } from '../../../clients/socket-reader.ts';
import { Frames } from './frames.ts';

/** Postgres's messages, read from the socket that pg connected. */
export class Wire extends SocketReader<Frames> {
  constructor(socket: Duplex) {
    super(socket, new Frames());
  }
}
