/** One connection to pulsed: requests matched with their replies, and notices. */
import { createConnection, type Socket } from 'node:net';
import { LineReader } from './lines.js';
import { ProtocolError, type Method, type Notice, type Params, type Reply, type Result } from './protocol.js';

const MAX_REPLY_BYTES = 64 << 20;

interface Waiter {
  resolve(result: unknown): void;
  reject(error: ProtocolError): void;
  readonly timer: NodeJS.Timeout;
}

export class Link {
  /** Resolves with the cause, once the connection is gone. */
  readonly closed: Promise<ProtocolError>;
  readonly #socket: Socket;
  readonly #waiters = new Map<number, Waiter>();
  #cause: ProtocolError | undefined;
  #nextId = 1;

  constructor(
    path: string,
    private readonly timeoutMs: number,
    private readonly onNotice: (notice: Notice) => void,
  ) {
    const lines = new LineReader(MAX_REPLY_BYTES);
    this.#socket = createConnection(path);
    this.#socket.on('data', (chunk) => {
      try {
        for (const line of lines.read(chunk)) this.#receive(JSON.parse(line) as Reply | Notice);
      } catch {
        this.#cause ??= new ProtocolError('malformed', `what answers on ${path} does not speak the plug-in protocol`);
        this.#socket.destroy();
      }
    });
    this.#socket.on('error', (error: NodeJS.ErrnoException) => (this.#cause ??= connectionFailure(error, path)));
    this.closed = new Promise((resolve) => {
      this.#socket.on('close', () => {
        const cause = (this.#cause ??= new ProtocolError('unavailable', 'pulsed closed the connection'));
        for (const id of this.#waiters.keys()) this.#take(id)?.reject(cause);
        resolve(cause);
      });
    });
  }

  call<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    if (this.#cause) return Promise.reject(this.#cause);
    const id = this.#nextId++;
    const line = `${JSON.stringify({ id, method, params })}\n`;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        const message = `pulsed did not answer within ${this.timeoutMs / 1000} s; see "systemctl status pulsed"`;
        this.#take(id)?.reject(new ProtocolError('unavailable', message));
      }, this.timeoutMs);
      this.#waiters.set(id, { resolve: resolve as Waiter['resolve'], reject, timer });
      this.#socket.write(line);
    });
  }

  close(): void {
    this.#cause ??= new ProtocolError('unavailable', 'the connection was closed');
    this.#socket.destroy();
  }

  #receive(message: Reply | Notice): void {
    // Deferred, so that a handler's exception is the plug-in's own and not taken for a broken stream.
    if ('notice' in message) return queueMicrotask(() => this.onNotice(message));
    if ('result' in message) return this.#take(message.id)?.resolve(message.result);
    const error = new ProtocolError(message.error.code, message.error.message);
    if (message.id === null) this.#cause = error;
    else this.#take(message.id)?.reject(error);
  }

  #take(id: number): Waiter | undefined {
    const waiter = this.#waiters.get(id);
    clearTimeout(waiter?.timer);
    this.#waiters.delete(id);
    return waiter;
  }
}

function connectionFailure(error: NodeJS.ErrnoException, path: string): ProtocolError {
  if (error.code === 'EACCES' || error.code === 'EPERM') {
    return new ProtocolError('forbidden', `this process may not connect to ${path}; a confined program is no plug-in`);
  }
  const down = error.code === 'ENOENT' || error.code === 'ECONNREFUSED';
  const message = down
    ? 'pulsed is not running; start it with "systemctl start pulsed"'
    : `lost pulsed (${error.code})`;
  return new ProtocolError('unavailable', message);
}
