import type { Notice } from '../client/index.js';
import type { PluginConnection } from './connection.js';
import type { SocketPeer } from './peer.js';

/** One connected plug-in. Rule sets, questions and subscriptions are tied to this object's identity. */
export class PluginSession {
  /** Empty until `hello`. */
  name = '';

  constructor(
    readonly peer: SocketPeer,
    readonly connection: PluginConnection,
  ) {}

  get person(): number {
    return this.peer.person;
  }

  notify(notice: Notice): boolean {
    return this.connection.notify(notice);
  }
}
