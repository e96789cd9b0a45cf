/** The socket on which pam_pulse.so calls. Anyone may connect, so each caller's share is bounded. */
import { once } from 'node:events';
import { chmodSync, renameSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { LineReader, type Credentials } from '../../daemon/client/index.js';
import { TokenError } from '../device/index.js';
import { badRequest, encode, MAX_LINE_BYTES, parseAnswer, parseRequest } from './pam-protocol.js';
import type { Message, Outcome, Request } from './pam-protocol.js';
import { asRefusal, Refusal } from './refusal.js';

const HEARTBEAT_MS = 2000;
const REQUEST_TIMEOUT_MS = 15_000;
/** A prompt that nobody answers must not last for ever. */
const CONVERSATION_TIMEOUT_MS = 180_000;
const CONNECTIONS_PER_USER = 8;

/** The program that called PAM, and the person in front of it. */
export interface Caller extends Credentials {
  /** Fires when the caller hangs up or runs out of time. */
  readonly signal: AbortSignal;
  tell(text: string): void;
  askSecret(prompt: string): Promise<string>;
}

export interface ServerOptions {
  readonly path: string;
  identify(socket: Socket): Promise<Credentials>;
  handle(request: Request, caller: Caller): Promise<Outcome>;
}

/** One connection. The two sides take turns, so a line that was not asked for ends it. */
class Conversation {
  readonly #socket: Socket;
  readonly #ended = new AbortController();
  readonly signal = this.#ended.signal;
  #awaited: ((line: string) => void) | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #deadline = setTimeout(() => this.#end(badRequest()), REQUEST_TIMEOUT_MS);

  constructor(socket: Socket) {
    const lines = new LineReader(MAX_LINE_BYTES);
    this.#socket = socket;
    socket.on('error', () => socket.destroy());
    socket.on('close', () => this.#end(new TokenError('cancelled')));
    socket.on('data', (chunk: Buffer) => {
      try {
        for (const line of lines.read(chunk)) this.#hear(line);
      } catch {
        socket.pause();
        this.#end(badRequest());
      }
    });
  }

  async request(): Promise<Request> {
    const request = parseRequest(await this.#nextLine());
    this.signal.throwIfAborted();
    clearTimeout(this.#deadline);
    const tooLong = new Refusal('timeout', 'The login took too long. Try again.');
    this.#deadline = setTimeout(() => this.#end(tooLong), CONVERSATION_TIMEOUT_MS);
    // While the module waits for typing it reads nothing, and beats would only pile up.
    this.#heartbeat = setInterval(() => this.#awaited ?? this.send(['working']), HEARTBEAT_MS);
    return request;
  }

  async askSecret(prompt: string): Promise<string> {
    this.send(['secret', prompt]);
    return parseAnswer(await this.#nextLine());
  }

  send(message: Message): void {
    if (this.#socket.writable) this.#socket.write(encode(message));
  }

  finish(outcome: Outcome): void {
    this.send(outcome);
    this.#end(new TokenError('cancelled'));
    this.#socket.destroySoon();
  }

  #nextLine(): Promise<string> {
    return new Promise((resolve, reject) => {
      this.signal.throwIfAborted();
      this.signal.addEventListener('abort', () => reject(this.signal.reason));
      this.#awaited = resolve;
    });
  }

  #hear(line: string): void {
    if (!this.#awaited) throw badRequest();
    this.#awaited(line);
    this.#awaited = undefined;
  }

  #end(reason: Error): void {
    clearInterval(this.#heartbeat);
    clearTimeout(this.#deadline);
    this.#ended.abort(reason);
  }
}

export class LoginServer {
  readonly #options: ServerOptions;
  readonly #server: Server = createServer((socket) => void this.#serve(socket));
  readonly #callers = new Map<Socket, number | undefined>();

  constructor(options: ServerOptions) {
    this.#options = options;
  }

  /** The socket gets its name only when it is open to all, so that whoever sees it can use it. */
  async listen(): Promise<void> {
    const draft = `${this.#options.path}.new`;
    rmSync(draft, { force: true });
    await once(this.#server.listen(draft), 'listening');
    chmodSync(draft, 0o666);
    renameSync(draft, this.#options.path);
  }

  close(): void {
    if (this.#server.listening) rmSync(this.#options.path, { force: true });
    this.#server.close();
    for (const socket of this.#callers.keys()) socket.destroy();
  }

  async #serve(socket: Socket): Promise<void> {
    const conversation = new Conversation(socket);
    this.#callers.set(socket, undefined);
    try {
      const [credentials, request] = await Promise.all([this.#admit(socket), conversation.request()]);
      const caller: Caller = {
        ...credentials,
        signal: conversation.signal,
        tell: (text) => conversation.send(['info', text]),
        askSecret: (prompt) => conversation.askSecret(prompt),
      };
      conversation.finish(await this.#options.handle(request, caller));
    } catch (error) {
      const { code, message } = asRefusal(error);
      conversation.finish(['refused', code, message]);
    } finally {
      this.#callers.delete(socket);
    }
  }

  async #admit(socket: Socket): Promise<Credentials> {
    const credentials = await this.#options.identify(socket);
    const others = [...this.#callers.values()].filter((uid) => uid === credentials.uid).length;
    if (credentials.uid !== 0 && others >= CONNECTIONS_PER_USER) {
      throw new Refusal('too-many', 'Too many of your logins are under way. Close one and try again.');
    }
    if (this.#callers.has(socket)) this.#callers.set(socket, credentials.uid);
    return credentials;
  }
}
