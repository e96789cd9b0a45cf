/** Who is at the other end of a connection, and what they may call. It all comes from the kernel, not from the peer. */
import { readFile, readlink, realpath, stat } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { dirname, join, resolve } from 'node:path';
import type { Enforcer, ProcessId } from '../../kernel/index.js';
import { ProtocolError, type ProcessStatus } from '../client/index.js';
import type { Callers } from '../client/methods.js';
import type { Compiler } from '../rules/compiler.js';
import type { People } from '../rules/people.js';
import type { Tables } from '../rules/tables.js';
import { thisTree } from '../setup/layout.js';
import { readText, type Accounts } from '../system/accounts.js';
import type { Machine } from '../system/machine.js';

const PULSECTL = [
  join(thisTree, 'dist/daemon/bin/pulsectl.js'),
  ...['/bin', '/usr/bin', '/usr/local/bin', dirname(process.execPath)].map((folder) => join(folder, 'pulsectl')),
];

export interface SocketPeer {
  /** 0 only for root itself. A governed person under sudo is still that person. */
  readonly person: number;
  readonly pid: number;
  /** Absent while pulsek is unloaded, when nobody is governed or confined. */
  readonly process?: ProcessId;
}

interface Dependencies {
  readonly accounts: Pick<Accounts, 'isSubordinate'>;
  readonly compiler: Pick<Compiler, 'site'>;
  readonly enforcer: Pick<Enforcer, 'statusOf' | 'identify'>;
  readonly machine: Pick<Machine, 'peerCredentials' | 'paths'>;
  readonly people: Pick<People, 'get' | 'markGoverned'>;
  readonly tables: Pick<Tables, 'active'>;
}

export class Peers {
  constructor(private readonly deps: Dependencies) {}

  async identify(socket: Socket): Promise<SocketPeer> {
    const { accounts, machine, people, tables } = this.deps;
    const { pid, uid } = machine.peerCredentials(socket);
    if (!tables.active) return { person: uid, pid };
    const { process, status } = this.#inspect(pid);
    // If the pid has been reused since the peer connected, the status is another process's.
    const owner = /^Uid:\t\d+\t(\d+)/m.exec(readText(join(machine.paths.proc, `${pid}/status`)))?.[1];
    if (owner !== String(uid))
      throw new ProtocolError('forbidden', 'the process that connected has ended or changed its user');
    if (status.governed) people.markGoverned(status.person);
    const person = uid === 0 ? (status.governed ? status.person : 0) : status.person || uid;
    // One user has thousands of subordinate uids, and would get a quota for each.
    if (person !== 0 && !status.governed && (await accounts.isSubordinate(person))) {
      throw new ProtocolError('forbidden', 'a subordinate uid cannot act as a plug-in');
    }
    return { person, pid, process };
  }

  /** Throws if the process that connected has exited or been confined, whoever holds the descriptor. */
  checkProcess({ pid, process }: SocketPeer): void {
    if (process && this.deps.tables.active && this.#inspect(pid).process.started !== process.started) throw gone();
  }

  /** Throws unless the peer is among the callers. */
  async checkCaller(callers: Callers, peer: SocketPeer): Promise<void> {
    switch (callers) {
      case 'anyone':
        return;
      case 'plug-ins':
        if (await this.#isListed(peer)) return;
        throw new ProtocolError('forbidden', 'the site does not list this program among its plug-ins');
      case 'root': {
        if (peer.person === 0) return;
        const sudo = this.deps.people.get(peer.person).governed ? ', and sudo does not make a governed user root' : '';
        throw new ProtocolError('forbidden', `only root may do that${sudo}`);
      }
      default:
        callers satisfies never;
        throw new ProtocolError('forbidden', 'the method does not say who may call it');
    }
  }

  /** Whether the site lets this program act as a plug-in. Root's programs and pulsectl always may. */
  async #isListed({ person, pid }: SocketPeer): Promise<boolean> {
    const programs = this.deps.compiler.site.document.plugins?.programs;
    return person === 0 || !programs || runsOneOf(programs, join(this.deps.machine.paths.proc, String(pid)));
  }

  #inspect(pid: number): { process: ProcessId; status: ProcessStatus } {
    let found;
    try {
      found = { status: this.deps.enforcer.statusOf(pid), process: this.deps.enforcer.identify(pid) };
    } catch {
      throw gone();
    }
    if (found.status.confined) throw new ProtocolError('forbidden', 'a confined program cannot act as a plug-in');
    return found;
  }
}

/** Whether the process whose /proc folder this is runs one of the programs or pulsectl, directly or as Node's script. */
async function runsOneOf(programs: readonly string[], folder: string): Promise<boolean> {
  const isRunning = async (path: string): Promise<boolean> => {
    // The inodes are compared too, since a mount namespace can give any program any name.
    if ((await readlink(join(folder, 'exe'))) !== (await realpath(path))) return false;
    const [actual, listed] = await Promise.all([stat(join(folder, 'exe')), stat(path)]);
    return actual.dev === listed.dev && actual.ino === listed.ino;
  };
  const runs = (path: string): Promise<boolean> => isRunning(path).catch(() => false);
  for (const program of programs) if (await runs(program)) return true;
  if (!(await runs(process.execPath))) return false;
  // This read must be asynchronous: a command line comes from the process's memory, which its owner can make slow.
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

function gone(): ProtocolError {
  return new ProtocolError('forbidden', 'the process that connected has ended');
}
