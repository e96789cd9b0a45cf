/** pulsek's two uses of netlink: answering the module, and closing a connection whose grant has ended. */
import { closeSync, readSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { KernelError } from './error.js';
import { u32, u64 } from './layout.js';
import { native, withDescriptor } from './native.js';

const NETLINK_SOCK_DIAG = 4;
const NETLINK_GENERIC = 16;
const HEADER_BYTES = 16;
const NLMSG_ERROR = 2;
const REQUEST_WITH_ACK = 0x1 | 0x4;
const SOCK_DESTROY = 21;
const CONTROLLER = { id: 16, getFamily: 3, familyId: 1, familyName: 2 };
/** From module/pulsek_netlink.h. */
const PULSEK = { name: 'pulsek', version: 1, listen: 1, answer: 2, ticket: 1, allow: 2 };

/** The kernel has replied by the time the write returns. `errno` is 0 for success. */
function request(socket: number, type: number, body: Buffer): { errno: number; reply?: Buffer } {
  writeSync(socket, Buffer.concat([u32(HEADER_BYTES + body.length, type | (REQUEST_WITH_ACK << 16), 0, 0), body]));
  for (let reply: Buffer | undefined; ;) {
    const message = Buffer.alloc(4096);
    const size = readSync(socket, message);
    if (message.readUInt16LE(4) === NLMSG_ERROR) return { errno: -message.readInt32LE(HEADER_BYTES) || 0, reply };
    reply = message.subarray(HEADER_BYTES, size);
  }
}

function command(number: number, ...attributes: [type: number, value: Buffer][]): Buffer {
  const encoded = attributes.map(([type, value]) =>
    Buffer.concat([u32((4 + value.length) | (type << 16)), value], 4 + align(value.length)),
  );
  return Buffer.concat([u32(number | (PULSEK.version << 8)), ...encoded]);
}

function align(length: number): number {
  return (length + 3) & ~3;
}

function familyId(reply: Buffer): number | undefined {
  for (let at = 4; at + 4 < reply.length; at += align(Math.max(reply.readUInt16LE(at), 4))) {
    if (reply.readUInt16LE(at + 2) === CONTROLLER.familyId) return reply.readUInt16LE(at + 4);
  }
  return undefined;
}

/** The one socket from which pulsek.ko takes answers. Closing it denies every question that waits. */
export class ModuleLink {
  readonly #socket: number;
  readonly #family: number;

  private constructor(socket: number, family: number) {
    this.#socket = socket;
    this.#family = family;
  }

  /** Undefined if the module is not loaded. */
  static open(): ModuleLink | undefined {
    const socket = native().openNetlink(NETLINK_GENERIC);
    const { reply } = request(
      socket,
      CONTROLLER.id,
      command(CONTROLLER.getFamily, [CONTROLLER.familyName, Buffer.from(`${PULSEK.name}\0`)]),
    );
    const family = reply && familyId(reply);
    const errno = family === undefined ? undefined : request(socket, family, command(PULSEK.listen)).errno;
    if (family !== undefined && errno === 0) return new ModuleLink(socket, family);
    closeSync(socket);
    if (errno === undefined) return undefined;
    const reason = errno === constants.errno.EBUSY ? 'another pulsed is running' : `it refused with errno ${errno}`;
    throw new KernelError('load-failed', `pulsek.ko will not take answers: ${reason}`);
  }

  /** An answer to a caller that has died or timed out is ignored. */
  answer(ticket: bigint, allow: boolean): void {
    request(
      this.#socket,
      this.#family,
      command(PULSEK.answer, [PULSEK.ticket, u64(ticket)], [PULSEK.allow, Buffer.of(Number(allow))]),
    );
  }

  close(): void {
    closeSync(this.#socket);
  }
}

export interface Connection {
  /** The socket's AF_ number. Addresses are 128 bits, with IPv4 in its mapped form. */
  readonly family: number;
  readonly local: bigint;
  readonly localPort: number;
  readonly peer: bigint;
  readonly peerPort: number;
  readonly cookie: bigint;
}

const AF_INET = 2;
const IPPROTO_TCP = 6;

/** Best effort: a connection that is gone, or in another network namespace, is left as it is. */
export function destroyConnection({ family, local, localPort, peer, peerPort, cookie }: Connection): void {
  const address = (value: bigint): Buffer => {
    const bytes = Buffer.from(value.toString(16).padStart(32, '0'), 'hex');
    return family === AF_INET ? Buffer.concat([bytes.subarray(12)], 16) : bytes;
  };
  const ports = Buffer.alloc(4);
  ports.writeUInt16BE(localPort, 0);
  ports.writeUInt16BE(peerPort, 2);
  const body = Buffer.concat([
    u32(family | (IPPROTO_TCP << 8), 0xffff_ffff),
    ports,
    address(local),
    address(peer),
    u32(0),
    u64(cookie),
  ]);
  withDescriptor(native().openNetlink(NETLINK_SOCK_DIAG), (socket) => request(socket, SOCK_DESTROY, body));
}
