/** The plug-in client library. docs/plugins.md is its manual. */
import type { Socket } from 'node:net';

export { connect } from './client.js';
export type { Answer, Client, ConnectOptions, QuestionHandler } from './client.js';
export { LineReader } from './lines.js';
export { LEASE_MS, PROTOCOL_VERSION, PulseError, SOCKET_PATH } from './protocol.js';
export type * from './protocol.js';

export interface Credentials {
  readonly pid: number;
  readonly uid: number;
  readonly gid: number;
}

/** For a plug-in that serves a UNIX socket of its own: who is at the other end. Loads the native binding. */
export async function peerCredentials(socket: Socket): Promise<Credentials> {
  const kernel = (await import('../../kernel/index.js')) as unknown as { peerCredentials(s: Socket): Credentials };
  return kernel.peerCredentials(socket);
}
