/**
 * One LDAP connection, always encrypted. The socket is made here and not by ldapts, which would reconnect in the
 * clear, and would parse replies that LdapGate has not checked.
 */
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { Client, ResultCodeError } from 'ldapts';
import { MAX_SIGNED_BYTES } from '../../policy-schema/index.js';
import { rememberingLookup } from './addresses.js';
import { FleetError, reasonOf } from './errors.js';
import { LdapGate } from './ldap-gate.js';
import { IDLE_TIMEOUT_MS, REQUEST_TIMEOUT_MS } from './source.js';

const MAX_REPLY_BYTES = 2 * MAX_SIGNED_BYTES;

const lookup = rememberingLookup();

/** Makes sure of the server, and gives the stream that is encrypted on its way through `tcp`. */
export type Protection = (tcp: Socket, host: string) => Promise<Duplex>;

export class LdapConnection {
  readonly #tcp: Socket;
  readonly #client: Promise<Client>;
  readonly #waiting = new Set<(error: FleetError) => void>();
  #failure: FleetError | undefined;
  #received = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  /** `dialMs` is how long the host has to accept the connection, once its address is known. */
  constructor(url: URL, protect: Protection, dialMs = IDLE_TIMEOUT_MS) {
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const port = Number(url.port || (url.protocol === 'ldaps:' ? 636 : 389));
    const tcp = (this.#tcp = this.#guard(connect({ host, port, lookup, noDelay: true })));
    tcp.once('lookup', () => {
      // If this process was busy meanwhile, it first hears of a connection that has been made.
      const giveUp = (): unknown => setImmediate(() => tcp.connecting && this.close(`${host} is out of reach`));
      setTimeout(giveUp, dialMs).unref();
    });
    this.#client = once(tcp, 'connect').then(async () => this.#clientOn(this.#guard(await protect(tcp, host))));
    this.#client.catch((cause: unknown) => this.close(cause));
  }

  /** The server's, once it has been reached. */
  get address(): string | undefined {
    return this.#tcp.remoteAddress;
  }

  get open(): boolean {
    return !this.#failure;
  }

  /** Call it for one request at a time. An LDAP result code is rethrown; any other failure closes the connection. */
  async request<T>(send: (client: Client) => Promise<T>): Promise<T> {
    if (this.#failure) throw this.#failure;
    const giveUp = (): void => this.close(new FleetError('unreachable', 'it did not answer in time'));
    const limit = setTimeout(giveUp, REQUEST_TIMEOUT_MS);
    this.#idleTimer = setTimeout(giveUp, IDLE_TIMEOUT_MS);
    this.#received = 0;
    try {
      return await new Promise<T>((resolve, reject) => {
        this.#waiting.add(reject);
        this.#client.then(send).then(resolve, reject);
      });
    } catch (error) {
      if (error instanceof ResultCodeError) throw error;
      this.close(error);
      throw this.#failure;
    } finally {
      this.#waiting.clear();
      clearTimeout(limit);
      clearTimeout(this.#idleTimer);
      this.#idleTimer = undefined;
    }
  }

  close(cause: unknown = 'the connection was closed'): void {
    this.#failure ??= cause instanceof FleetError ? cause : new FleetError('unreachable', reasonOf(cause), { cause });
    this.#tcp.destroy();
    for (const reject of this.#waiting) reject(this.#failure);
  }

  #guard<S extends Duplex>(socket: S): S {
    return socket.on('error', (error) => this.close(error)).on('close', () => this.close());
  }

  #clientOn(stream: Duplex): Client {
    const gate = new LdapGate();
    const gated = new Duplex({
      read: () => undefined,
      write: (chunk: Buffer, _, done) => stream.write(chunk, () => done()),
    });
    stream.on('data', (chunk: Buffer) => {
      this.#idleTimer?.refresh();
      try {
        if ((this.#received += chunk.length) > MAX_REPLY_BYTES)
          throw new FleetError('bad-reply', 'its reply never ends');
        for (const message of gate.push(chunk)) gated.push(message);
      } catch (error) {
        this.close(error);
      }
    });
    // These fields make ldapts treat the socket as already connected.
    const socket = Object.assign(gated, { connecting: false, readyState: 'open' }) as unknown as TLSSocket;
    return new Client({ url: 'ldaps://connected.invalid', createSecureConnection: () => socket });
  }
}
