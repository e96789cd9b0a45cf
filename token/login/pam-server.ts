/** The socket that pam_pulse.so connects to. Any user may connect, so connections are limited in number and time. */
import { once } from 'node:events';
import { chmodSync, renameSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { LineReader } from '../../common/index.js';
import type { Credentials } from '../../daemon/client/index.js';
import { TokenError } from '../device/index.js';
import { badRequest, encode, MAX_LINE_BYTES, parseAnswer, parseRequest } from './pam-protocol.js';
import type { PamCaller, PamMessage, PamOutcome, PamRequest } from './pam-protocol.js';
import { asRefusal, Refusal } from './refusal.js';

const HEARTBEAT_MS = 2000;
const REQUEST_TIMEOUT_MS = 15_000;
/** Limits a whole login, including a prompt that nobody answers. */
const CONVERSATION_TIMEOUT_MS = 180_000;
const CONNECTIONS_PER_USER = 8;

/** One connection. The module may send a line only when one is expected, and any other line ends the login. */
class Conversation {
  readonly #socket: Socket;
  readonly #ended = new AbortController();
  readonly signal = this.#ended.signal;
  #onLine: ((line: string) => void) | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #deadline = setTimeout(() => this.#end(badRequest()), REQUEST_TIMEOUT_MS);

  constructor(socket: Socket) {
    const lines = new LineReader(MAX_LINE_BYTES);
    this.#socket = socket;
    socket.on('error', () => socket.destroy());
    socket.on('close', () => this.#end(new TokenError('cancelled')));
    socket.on('data', (chunk: Buffer) => {
      try {
        for (const line of lines.read(chunk)) this.#receive(line);
      } catch {
        socket.pause();
        this.#end(badRequest());
      }
    });
  }

  async request(): Promise<PamRequest> {
    const request = parseRequest(await this.#nextLine());
    this.signal.throwIfAborted();
    clearTimeout(this.#deadline);
    const tooLong = new Refusal('timeout', 'The login took too long. Try again.');
    this.#deadline = setTimeout(() => this.#end(tooLong), CONVERSATION_TIMEOUT_MS);
    // The module reads nothing while it prompts, so no heartbeats are sent then.
    this.#heartbeat = setInterval(() => this.#onLine ?? this.send(['working']), HEARTBEAT_MS);
    return request;
  }

  async askSecret(prompt: string): Promise<string> {
    this.send(['secret', prompt]);
    return parseAnswer(await this.#nextLine());
  }

  send(message: PamMessage): void {
    if (this.#socket.writable) this.#socket.write(encode(message));
  }

  finish(outcome: PamOutcome): void {
    this.send(outcome);
    this.#end(new TokenError('cancelled'));
    this.#socket.destroySoon();
  }

  #nextLine(): Promise<string> {
    return new Promise((resolve, reject) => {
      this.signal.throwIfAborted();
      this.signal.addEventListener('abort', () => reject(this.signal.reason));
      this.#onLine = resolve;
    });
  }

  #receive(line: string): void {
    if (!this.#onLine) throw badRequest();
    this.#onLine(line);
    this.#onLine = undefined;
  }

  #end(reason: Error): void {
    clearInterval(this.#heartbeat);
    clearTimeout(this.#deadline);
    this.#ended.abort(reason);
  }
}

export class PamServer {
  readonly #server: Server = createServer((socket) => void this.#serve(socket));
  /** The uid behind each connection, once it is known. */
  readonly #callers = new Map<Socket, number | undefined>();

  constructor(
    private readonly path: string,
    private readonly peerCredentials: (socket: Socket) => Promise<Credentials>,
    private readonly handle: (request: PamRequest, caller: PamCaller) => Promise<PamOutcome>,
  ) {}

  /** Binds to a temporary name and renames it, so that the socket never appears with the wrong mode. */
  async listen(): Promise<void> {
    const temporary = `${this.path}.new`;
    rmSync(temporary, { force: true });
    await once(this.#server.listen(temporary), 'listening');
    chmodSync(temporary, 0o666);
    renameSync(temporary, this.path);
  }

  close(): void {
    if (this.#server.listening) rmSync(this.path, { force: true });
    this.#server.close();
    for (const socket of this.#callers.keys()) socket.destroy();
  }

  async #serve(socket: Socket): Promise<void> {
    const conversation = new Conversation(socket);
    this.#callers.set(socket, undefined);
    try {
      const [credentials, request] = await Promise.all([this.#checkCaller(socket), conversation.request()]);
      const caller: PamCaller = {
        ...credentials,
        signal: conversation.signal,
        tell: (text) => conversation.send(['info', text]),
        askSecret: (prompt) => conversation.askSecret(prompt),
        handOn: (password) => conversation.send(['authtok', password]),
      };
      conversation.finish(await this.handle(request, caller));
    } catch (error) {
      const { code, message } = asRefusal(error);
      conversation.finish(['refused', code, message]);
    } finally {
      this.#callers.delete(socket);
    }
  }

  async #checkCaller(socket: Socket): Promise<Credentials> {
    const credentials = await this.peerCredentials(socket);
    const others = [...this.#callers.values()].filter((uid) => uid === credentials.uid).length;
    if (credentials.uid !== 0 && others >= CONNECTIONS_PER_USER) {
      throw new Refusal('too-many', 'Too many of your logins are under way. Close one and try again.');
    }
    if (this.#callers.has(socket)) this.#callers.set(socket, credentials.uid);
    return credentials;
  }
}
