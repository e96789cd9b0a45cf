/** The plug-ins' socket. */
import { once } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { ProtocolError, type Notice } from '../client/index.js';
import type { ProblemList } from '../system/problems.js';
import { PluginConnection } from './connection.js';
import type { Dispatcher } from './dispatcher.js';
import type { Peers } from './peer.js';
import { PluginSession } from './session.js';

export const MAX_CONNECTIONS_EACH = 32;
/** For all users together. Root's are not counted, so it can always get in. */
const MAX_CONNECTIONS = 768;

interface Dependencies {
  readonly dispatcher: Dispatcher;
  readonly onDisconnect: (session: PluginSession) => void;
  readonly peers: Pick<Peers, 'identify'>;
  readonly problems: ProblemList;
}

export class Server {
  readonly #server = createServer({ allowHalfOpen: true }, (socket) => void this.#accept(socket));
  readonly #sockets = new Set<Socket>();
  readonly #sessions = new Set<PluginSession>();
  readonly #turns = new Map<number, Promise<void>>();

  constructor(private readonly deps: Dependencies) {}

  async listen(path: string): Promise<void> {
    rmSync(path, { force: true });
    await once(this.#server.listen(path), 'listening');
    this.#server.on('error', (error) =>
      this.deps.problems.raise('socket', `could not accept a plug-in: ${error.message}`, 0),
    );
    chmodSync(path, 0o666);
  }

  /** Notifies every plug-in that has said `hello`. */
  broadcast(notice: Notice): void {
    for (const session of this.#sessions) if (session.name !== '') session.notify(notice);
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  async #accept(socket: Socket): Promise<void> {
    const connection = new PluginConnection(socket);
    this.#sockets.add(socket);
    socket.on('close', () => this.#sockets.delete(socket));
    let session: PluginSession;
    try {
      session = new PluginSession(await this.deps.peers.identify(socket), connection);
      this.#checkConnectionLimits(session.person);
    } catch (error) {
      return connection.refuse(error);
    }
    this.#sessions.add(session);
    await connection.serve({
      turn: () => this.#turn(session.person),
      handle: (request) => this.deps.dispatcher.handle(request, session, this.#sessions),
    });
    this.#sessions.delete(session);
    this.deps.problems.attempt('clear up after a plug-in', () => this.deps.onDisconnect(session));
  }

  #checkConnectionLimits(person: number): void {
    if (person === 0) return;
    const users = [...this.#sessions].filter((session) => session.person !== 0);
    if (users.filter((session) => session.person === person).length >= MAX_CONNECTIONS_EACH) {
      throw new ProtocolError('limit', `a user may have ${MAX_CONNECTIONS_EACH} connections to pulsed`);
    }
    if (users.length >= MAX_CONNECTIONS) throw new ProtocolError('limit', 'pulsed has no room for another connection');
  }

  /** Each person gets one step for each round of the event loop, however many connections they flood. */
  #turn(person: number): Promise<void> {
    const turn = (this.#turns.get(person) ?? Promise.resolve()).then(() => setImmediate());
    this.#turns.set(person, turn);
    return turn.then(() => {
      if (this.#turns.get(person) === turn) this.#turns.delete(person);
    });
  }
}
