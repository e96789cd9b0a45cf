/** The machine's TCP and UDP sockets, through sock_diag. */
import { readSync, writeSync } from 'node:fs';
import { u32 } from './layout.js';
import { native, withDescriptor } from './native.js';

const NETLINK_SOCK_DIAG = 4;
const SOCK_DIAG_BY_FAMILY = 20;
const DUMP_REQUEST = 0x1 | 0x300;
const [NLMSG_ERROR, NLMSG_DONE] = [2, 3];
const [AF_INET, AF_INET6] = [2, 10];
const [IPPROTO_TCP, IPPROTO_UDP] = [6, 17];
const HEADER_BYTES = 16;
const REQUEST_BYTES = 56;
/** Offsets in struct inet_diag_msg. */
const SOCKET = { peer: 24, cookie: 44, uid: 64 };

export interface OpenSocket {
  /** 128 bits, with IPv4 in its mapped form. */
  readonly peer: bigint;
  readonly cookie: bigint;
  /** 0 too for a connection that closed within the last minute. */
  readonly uid: number;
}

export function openSockets(): OpenSocket[] {
  return [AF_INET, AF_INET6].flatMap((family) =>
    [IPPROTO_TCP, IPPROTO_UDP].flatMap((protocol) =>
      withDescriptor(native().openNetlink(NETLINK_SOCK_DIAG), (link) => [...dump(link, family, protocol)]),
    ),
  );
}

/** The kernel makes each part of its reply as the one before is read. A protocol that it lacks has no sockets. */
function* dump(link: number, family: number, protocol: number): Generator<OpenSocket> {
  const size = HEADER_BYTES + REQUEST_BYTES;
  const request = u32(size, SOCK_DIAG_BY_FAMILY | (DUMP_REQUEST << 16), 0, 0, family | (protocol << 8), 0xffff_ffff);
  writeSync(link, Buffer.concat([request], size));
  for (const part = Buffer.alloc(32_768); ;) {
    const length = readSync(link, part);
    for (let at = 0; at < length; at += (part.readUInt32LE(at) + 3) & ~3) {
      if ([NLMSG_ERROR, NLMSG_DONE].includes(part.readUInt16LE(at + 4))) return;
      const socket = part.subarray(at + HEADER_BYTES);
      const peer = socket.toString('hex', SOCKET.peer, SOCKET.peer + (family === AF_INET ? 4 : 16));
      yield {
        peer: BigInt(`0x${family === AF_INET ? 'ffff' : ''}${peer}`),
        cookie: socket.readBigUInt64LE(SOCKET.cookie),
        uid: socket.readUInt32LE(SOCKET.uid),
      };
    }
  }
}
