/**
 * One plug-in's socket. Whatever a user's plug-in sends or leaves unread costs a bounded amount of memory, and only its
 * own time. Root's is always read on, because its next request may be the end of a grant.
 */
import type { Socket } from 'node:net';
import { messageOf } from '../../common/index.js';
import { LineReader, ProtocolError, type Notice, type Reply } from '../client/index.js';
import { METHODS, parseRequest, RequestError, type ParsedRequest } from './requests.js';

/** Until `hello`, and after it for anyone but root. */
export const MAX_MESSAGE_BYTES = 256 << 10;
const MAX_ROOT_MESSAGE_BYTES = 48 << 20;
const MAX_UNREAD_BYTES = 512 << 10;
const MAX_IN_FLIGHT = 32;
const LINGER_MS = 1000;

export interface RequestSink {
  /** Resolves when it is this peer's turn. */
  turn(): Promise<void>;
  handle(request: ParsedRequest): unknown;
}

export class PluginConnection {
  readonly #lines = new LineReader(MAX_MESSAGE_BYTES);
  #trusted = false;
  #draining: Promise<void> | undefined;

  constructor(private readonly socket: Socket) {
    socket.on('error', () => socket.destroy());
  }

  trust(): void {
    this.#trusted = true;
    this.#lines.limit = MAX_ROOT_MESSAGE_BYTES;
  }

  /** Resolves once the peer has gone and its last request is done. */
  async serve(sink: RequestSink): Promise<void> {
    const inFlight = new Set<Promise<void>>();
    let ordered = Promise.resolve();
    try {
      for await (const chunk of this.socket.iterator({ destroyOnReturn: false })) {
        for (const line of this.#lines.read(chunk as Buffer)) {
          if (!this.#trusted) {
            if (inFlight.size >= MAX_IN_FLIGHT) await Promise.race(inFlight);
            await this.#ready(sink);
          }
          if (this.socket.destroyed) return;
          const request = this.#parse(line);
          if (!request) continue;
          const order = request.method === 'hello' ? undefined : METHODS[request.method].order;
          const respond = async (): Promise<void> => {
            if (order !== 'immediate' || !this.#trusted) await this.#ready(sink);
            await this.#respond(request, sink);
          };
          const done = order ? respond() : (ordered = ordered.then(respond));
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

  #parse(line: string): ParsedRequest | undefined {
    try {
      return line.trim() === '' ? undefined : parseRequest(line);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      this.#fail(error.id, error);
      return undefined;
    }
  }

  async #ready(sink: RequestSink): Promise<void> {
    await sink.turn();
    await this.#drained();
  }

  async #respond(request: ParsedRequest, sink: RequestSink): Promise<void> {
    try {
      this.#send({ id: request.id, result: (await sink.handle(request)) ?? null });
    } catch (error) {
      this.#fail(request.id, error);
    }
  }

  #fail(id: number | null, error: unknown): void {
    this.#send({
      id,
      error: { code: error instanceof ProtocolError ? error.code : 'internal', message: messageOf(error) },
    });
  }

  #send(message: Reply | Notice): void {
    if (this.socket.writable) this.socket.write(`${JSON.stringify(message)}\n`);
  }

  #drained(): Promise<void> | undefined {
    if (!this.socket.writableNeedDrain) return undefined;
    return (this.#draining ??= new Promise((resolve) => {
      const done = (): void => {
        this.socket.off('drain', done).off('close', done);
        this.#draining = undefined;
        resolve();
      };
      this.socket.on('drain', done).on('close', done);
    }));
  }

  /** Closing with unread input would reset the connection before the peer had read why. */
  #end(): void {
    if (this.socket.destroyed) return;
    const linger = setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
    this.socket.once('close', () => clearTimeout(linger));
    this.socket.end().resume();
  }
}
