/** One plug-in's socket. Whatever it sends or leaves unread costs a bounded amount of memory, and only its own time. */
import type { Socket } from 'node:net';
import { messageOf } from '../../policy-schema/index.js';
import { LineReader, PulseError, type Notice, type Reply } from '../client/index.js';
import { parseRequest, RequestError, type Request } from './requests.js';

/** Until `hello`, and after it for anyone but root. */
export const MAX_MESSAGE_BYTES = 256 << 10;
const MAX_ROOT_MESSAGE_BYTES = 48 << 20;
const MAX_UNREAD_BYTES = 512 << 10;
const MAX_IN_FLIGHT = 32;
const LINGER_MS = 1000;

/** These may overtake other requests, so that a slow look-up cannot cost a lease or an answer. */
const UNORDERED = new Set(['grants.renew', 'questions.answer', 'person', 'standing']);

export interface Handler {
  /** Resolves when it is this peer's turn. */
  turn(): Promise<void>;
  handle(request: Request): unknown;
}

export class Connection {
  readonly #lines = new LineReader(MAX_MESSAGE_BYTES);

  constructor(private readonly socket: Socket) {
    socket.on('error', () => socket.destroy());
  }

  trust(): void {
    this.#lines.limit = MAX_ROOT_MESSAGE_BYTES;
  }

  /** Resolves once the peer has gone and its last request is done. */
  async serve(handler: Handler): Promise<void> {
    const inFlight = new Set<Promise<void>>();
    let ordered = Promise.resolve();
    try {
      for await (const chunk of this.socket.iterator({ destroyOnReturn: false })) {
        for (const line of this.#lines.read(chunk as Buffer)) {
          if (inFlight.size >= MAX_IN_FLIGHT) await Promise.race(inFlight);
          await handler.turn();
          await this.#drained();
          if (this.socket.destroyed) return;
          const request = this.#parse(line);
          if (!request) continue;
          const respond = (): Promise<void> => this.#respond(request, handler);
          const done = UNORDERED.has(request.method) ? respond() : (ordered = ordered.then(respond));
          inFlight.add(done);
          void done.then(() => inFlight.delete(done));
          // Root's messages may be large, but only once it is known to be root.
          if (request.method === 'hello') await done;
        }
      }
      await Promise.all(inFlight);
      this.#end();
    } catch (error) {
      await Promise.all(inFlight);
      this.refuse(error);
    } finally {
      await Promise.all(inFlight);
    }
  }

  /** False, and nothing is sent, if the peer is not reading. */
  notify(notice: Notice): boolean {
    if (this.socket.writableLength > MAX_UNREAD_BYTES) return false;
    this.#send(notice);
    return true;
  }

  /** Says why, and hangs up. */
  refuse(error: unknown): void {
    this.#fail(null, error);
    this.#end();
  }

  #parse(line: string): Request | undefined {
    try {
      return line.trim() === '' ? undefined : parseRequest(line);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      this.#fail(error.id, error);
      return undefined;
    }
  }

  async #respond(request: Request, handler: Handler): Promise<void> {
    try {
      await handler.turn();
      await this.#drained();
      this.#send({ id: request.id, result: (await handler.handle(request)) ?? null });
    } catch (error) {
      this.#fail(request.id, error);
    }
  }

  #fail(id: number | null, error: unknown): void {
    this.#send({
      id,
      error: { code: error instanceof PulseError ? error.code : 'internal', message: messageOf(error) },
    });
  }

  #send(message: Reply | Notice): void {
    if (this.socket.writable) this.socket.write(`${JSON.stringify(message)}\n`);
  }

  #drained(): Promise<void> | undefined {
    if (!this.socket.writableNeedDrain) return undefined;
    return new Promise((resolve) => {
      const done = (): void => {
        this.socket.off('drain', done).off('close', done);
        resolve();
      };
      this.socket.on('drain', done).on('close', done);
    });
  }

  /** Closing with unread input would reset the connection before the peer had read why. */
  #end(): void {
    if (this.socket.destroyed) return;
    const linger = setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
    this.socket.once('close', () => clearTimeout(linger));
    this.socket.end().resume();
  }
}
