/** The plug-in client library. docs/plugins.md is its manual. */
import type { Socket } from 'node:net';
import type { Credentials } from '../../kernel/index.js';

export { connect } from './client.js';
export type { Answer, Client, ConnectOptions, QuestionHandler } from './client.js';
export { LineReader } from './lines.js';
export { LEASE_MS, PROTOCOL_VERSION, ProtocolError, SOCKET_PATH } from './protocol.js';
export type * from './protocol.js';
/** @deprecated Use `ProtocolError`. */
export { ProtocolError as PulseError } from './protocol.js';

export type { Credentials };

/** For a plug-in that serves a UNIX socket of its own: who is at the other end. Loads the native binding. */
export async function peerCredentials(socket: Socket): Promise<Credentials> {
  return (await import('../../kernel/index.js')).peerCredentials(socket);
}
