/**
 * One LDAP connection, always under TLS. The socket is made here and not by ldapts, which would reconnect in the
 * clear after StartTLS, and would parse replies that LdapGate has not checked.
 */
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { connect as connectTls, type TLSSocket } from 'node:tls';
import { BerReader, Client, ExtendedRequest, ResultCodeError } from 'ldapts';
import { MAX_SIGNED_BYTES } from '../../policy-schema/index.js';
import { secureContextFor } from './authorities.js';
import { FleetError, reasonOf } from './errors.js';
import { LdapGate } from './ldap-gate.js';
import { IDLE_TIMEOUT_MS, REQUEST_TIMEOUT_MS } from './source.js';

const START_TLS = '1.3.6.1.4.1.1466.20037';
const EXTENDED_RESPONSE = 0x78;
const MAX_REPLY_BYTES = 2 * MAX_SIGNED_BYTES;

export class LdapConnection {
  readonly #tcp: Socket;
  readonly #client: Promise<Client>;
  readonly #waiting = new Set<(error: FleetError) => void>();
  #failure: FleetError | undefined;
  #received = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(url: URL, ca: string | undefined) {
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const direct = url.protocol === 'ldaps:';
    const tcp = this.#guard(connect({ host, port: Number(url.port || (direct ? 636 : 389)), noDelay: true }));
    this.#tcp = tcp;
    this.#client = (async () => {
      await (direct ? once(tcp, 'connect') : startTls(tcp));
      const servername = isIP(host) ? undefined : host;
      const tls = this.#guard(connectTls({ socket: tcp, host, servername, secureContext: secureContextFor(ca) }));
      await once(tls, 'secureConnect');
      return this.#clientOn(tls);
    })();
    this.#client.catch((cause: unknown) => this.close(cause));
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

  #guard<S extends Socket>(socket: S): S {
    return socket.on('error', (error) => this.close(error)).on('close', () => this.close());
  }

  #clientOn(tls: TLSSocket): Client {
    const gate = new LdapGate();
    const gated = new Duplex({
      read: () => undefined,
      write: (chunk: Buffer, _, done) => tls.write(chunk, () => done()),
    });
    tls.on('data', (chunk: Buffer) => {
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

async function startTls(tcp: Socket): Promise<void> {
  tcp.write(new ExtendedRequest({ messageId: 1, oid: START_TLS }).write());
  const [reply] = (await once(tcp, 'data')) as [Buffer];
  const reader = new BerReader(reply);
  reader.readSequence();
  reader.readInt();
  if (reader.readSequence() !== EXTENDED_RESPONSE || reader.readEnumeration() !== 0) {
    throw new FleetError('not-prepared', 'it refuses StartTLS, and PULSE does not use LDAP in the clear');
  }
}
