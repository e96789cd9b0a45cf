/** Who is at the other end of a connection, by what the kernel says and never by what the peer does. */
import { readFile, readlink, realpath, stat } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { dirname, join, resolve } from 'node:path';
import type { ProcessId } from '../../kernel/index.js';
import { ProtocolError } from '../client/index.js';
import type { Core } from '../core.js';
import { thisTree } from '../setup/layout.js';
import { readText } from '../system/accounts.js';

const PULSECTL = [
  join(thisTree, 'dist/daemon/bin/pulsectl.js'),
  ...['/bin', '/usr/bin', '/usr/local/bin', dirname(process.execPath)].map((folder) => join(folder, 'pulsectl')),
];

export interface Peer {
  /** 0 only for root itself. A governed person under sudo is still that person. */
  readonly person: number;
  readonly pid: number;
  /** Absent while pulsek is unloaded, when nobody is governed or confined. */
  readonly process?: ProcessId;
}

export async function identifyPeer(socket: Socket, core: Core): Promise<Peer> {
  const { pid, uid } = core.machine.peerCredentials(socket);
  if (!core.tables.active) return { person: uid, pid };
  const { process, standing } = inspect(pid, core);
  // Were the pid reused since the peer connected, the standing would be a stranger's.
  const owner = /^Uid:\t\d+\t(\d+)/m.exec(readText(join(core.machine.paths.proc, `${pid}/status`)))?.[1];
  if (owner !== String(uid))
    throw new ProtocolError('forbidden', 'the process that connected has ended or changed its user');
  if (standing.governed) core.people.markGoverned(standing.person);
  const person = uid === 0 ? (standing.governed ? standing.person : 0) : standing.person || uid;
  // One user has thousands of these, and would get a quota for each.
  if (person !== 0 && !standing.governed && (await core.accounts.isSubordinate(person))) {
    throw new ProtocolError('forbidden', 'a subordinate uid cannot act as a plug-in');
  }
  return { person, pid, process };
}

/** A connection is good only while its process lives and is free, whoever holds the descriptor. */
export function checkPeer({ pid, process }: Peer, core: Core): void {
  if (process && core.tables.active && inspect(pid, core).process.started !== process.started) throw gone();
}

/** Whether the site lets this program act as a plug-in. Root's programs and pulsectl always may. */
export async function isListed({ person, pid }: Peer, core: Core): Promise<boolean> {
  const programs = core.compiler.site.document.plugins?.programs;
  if (person === 0 || !programs) return true;
  const folder = join(core.machine.paths.proc, String(pid));
  const isRunning = async (path: string): Promise<boolean> => {
    // By inode too, since a mount namespace can give any program any name.
    if ((await readlink(join(folder, 'exe'))) !== (await realpath(path))) return false;
    const [actual, listed] = await Promise.all([stat(join(folder, 'exe')), stat(path)]);
    return actual.dev === listed.dev && actual.ino === listed.ino;
  };
  const runs = (path: string): Promise<boolean> => isRunning(path).catch(() => false);
  for (const program of programs) if (await runs(program)) return true;
  if (!(await runs(process.execPath))) return false;
  // A command line is read from the process's memory, which its owner can make as slow as they like.
  const [words, cwd] = await Promise.all([
    readFile(join(folder, 'cmdline'), 'utf8'),
    readlink(join(folder, 'cwd')),
  ]).catch(() => []);
  const script = words
    ?.split('\0')
    .slice(1)
    .find((word) => !word.startsWith('-'));
  return script !== undefined && cwd !== undefined && [...programs, ...PULSECTL].includes(resolve(cwd, script));
}

function inspect(
  pid: number,
  { enforcer }: Core,
): { process: ProcessId; standing: ReturnType<Core['enforcer']['statusOf']> } {
  let found;
  try {
    found = { standing: enforcer.statusOf(pid), process: enforcer.identify(pid) };
  } catch {
    throw gone();
  }
  if (found.standing.confined) throw new ProtocolError('forbidden', 'a confined program cannot act as a plug-in');
  return found;
}

function gone(): ProtocolError {
  return new ProtocolError('forbidden', 'the process that connected has ended');
}
