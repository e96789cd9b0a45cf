/** One person's DNS server: UDP and TCP on one port of both loopback addresses. The kernel lets nobody else reach it. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { errnoOf } from '../../common/index.js';
import { encodeReply, failure, Frames, parseQuery, type Query, RCODE, type Reply } from './messages.js';

export const LIMITS = { queriesAtOnce: 128, queriesPerSecond: 500, connections: 16 } as const;
const IDLE_CONNECTION_MS = 10_000;
const MOST_UNREAD_BYTES = 1 << 17;

export class DnsServer {
  /** When the last query came, by `performance.now`. */
  lastUsed = performance.now();
  readonly #closers: (() => void)[] = [];
  readonly #connections = new Set<Socket>();
  #atOnce = 0;
  #allowance: number = LIMITS.queriesPerSecond;

  constructor(private readonly answer: (query: Query) => Promise<Reply>) {}

  /** Throws, with nothing left open, if the port is taken. */
  async listen(port: number): Promise<void> {
    try {
      await this.#listenAt('127.0.0.1', port);
      await this.#listenAt('::1', port).catch((error: unknown) => {
        if (!['EAFNOSUPPORT', 'EADDRNOTAVAIL'].includes(errnoOf(error) ?? '')) throw error;
      });
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    for (const close of this.#closers.splice(0)) close();
    for (const connection of this.#connections) connection.destroy();
  }

  async #listenAt(address: string, port: number): Promise<void> {
    const datagrams = createSocket(address === '::1' ? 'udp6' : 'udp4');
    let isOpen = true;
    this.#closers.push(() => ((isOpen = false), datagrams.close()));
    datagrams.on('message', (bytes, from) => {
      // A query past the rate is dropped unread. A client asks again, and an answer would only feed a flood.
      if (from.port === 0 || !this.#withinRate()) return;
      void this.#serve(bytes, 'udp', (reply) => isOpen && datagrams.send(reply, from.port, from.address));
    });
    await once(datagrams.bind(port, address), 'listening');
    const streams = createServer({ allowHalfOpen: true }, (connection) => this.#accept(connection));
    this.#closers.push(() => streams.close());
    await once(streams.listen(port, address), 'listening');
    for (const socket of [datagrams, streams]) socket.on('error', () => undefined);
  }

  #accept(connection: Socket): void {
    connection.on('error', () => undefined);
    if (this.#connections.size >= LIMITS.connections) return void connection.destroy();
    this.#connections.add(connection);
    const frames = new Frames();
    const send = (reply: Buffer): unknown =>
      connection.writableLength > MOST_UNREAD_BYTES ? connection.destroy() : connection.write(Frames.wrap(reply));
    const replies = new Set<Promise<void>>();
    connection.on('data', (data: Buffer) => {
      for (const bytes of frames.add(data)) {
        if (!this.#withinRate()) return void connection.destroy();
        const reply = this.#serve(bytes, 'tcp', send).finally(() => replies.delete(reply));
        replies.add(reply);
      }
    });
    connection.on('end', () => void Promise.all(replies).then(() => connection.end()));
    connection.setTimeout(IDLE_CONNECTION_MS, () => connection.destroy());
    connection.on('close', () => this.#connections.delete(connection));
  }

  async #serve(bytes: Buffer, transport: 'udp' | 'tcp', send: (reply: Buffer) => unknown): Promise<void> {
    const query = parseQuery(bytes);
    if (!query) return;
    const fault = query.fault ?? (this.#atOnce >= LIMITS.queriesAtOnce ? RCODE.servFail : undefined);
    this.#atOnce++;
    try {
      send(encodeReply(query, fault === undefined ? await this.answer(query) : failure(fault), transport));
    } catch {
      send(encodeReply(query, failure(RCODE.servFail), transport));
    } finally {
      this.#atOnce--;
    }
  }

  #withinRate(): boolean {
    const now = performance.now();
    const earned = ((now - this.lastUsed) / 1000) * LIMITS.queriesPerSecond;
    this.lastUsed = now;
    this.#allowance = Math.min(this.#allowance + earned, LIMITS.queriesPerSecond);
    if (this.#allowance < 1) return false;
    this.#allowance--;
    return true;
  }
}
