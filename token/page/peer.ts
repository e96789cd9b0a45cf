/** Which user is at the other end of a connection on loopback. TCP has no SO_PEERCRED, so the kernel's tables are read. */
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { endianness } from 'node:os';

/** A table is not read in one piece, so a row can be missed while others come and go. */
const READINGS = 3;

/** The tables give each four bytes of an address as a number in the machine's own order. */
function inTable(bytes: readonly number[], port: number): string {
  const address = endianness() === 'LE' ? Buffer.from(bytes).swap32() : Buffer.from(bytes);
  return `${address.toString('hex')}:${port.toString(16).padStart(4, '0')}`.toUpperCase();
}

/** A socket that its process has closed has no inode, and is listed as root's. */
export function ownerIn(table: string, local: string, remote: string): number | undefined {
  for (const line of table.split('\n')) {
    const [, itsLocal, itsRemote, , , , , uid, , inode] = line.trim().split(/\s+/);
    if (itsLocal === local && itsRemote === remote && Number(inode) > 0) return Number(uid);
  }
  return undefined;
}

/** Undefined if it cannot be told. */
export async function peerUid({
  remoteAddress,
  remotePort,
  localAddress,
  localPort,
}: Socket): Promise<number | undefined> {
  if (!remoteAddress || !remotePort || !localAddress || !localPort) return undefined;
  // An IPv6 socket can reach an IPv4 server through a mapped address.
  const tables = { tcp: [], tcp6: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff] };
  for (let reading = 0; reading < READINGS; reading++) {
    for (const [name, prefix] of Object.entries(tables)) {
      const end = (address: string, port: number): string =>
        inTable([...prefix, ...address.split('.').map(Number)], port);
      const table = await readFile(`/proc/net/${name}`, 'latin1').catch(() => '');
      const uid = ownerIn(table, end(remoteAddress, remotePort), end(localAddress, localPort));
      if (uid !== undefined) return uid;
    }
  }
  return undefined;
}
