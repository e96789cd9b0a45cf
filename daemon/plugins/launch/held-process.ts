/** Starts a process and holds it before exec, so that rules can be bound to its pid before its program runs. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, statSync } from 'node:fs';
import { constants as os } from 'node:os';
import { resolve } from 'node:path';
import type { Duplex } from 'node:stream';
import { PulseError } from '../../../common/index.js';

/** Node cannot stop between fork and exec, so a shell does. If the launcher dies, the read fails and nothing runs. */
const GATE = 'echo >&3 && read -r _ <&3 && exec 3<&- && exec "$@"';
const RELAYED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR2'] as const;
/** A program in our own session gets these from the terminal or the shell directly. */
const RELAYED_ACROSS_SESSIONS = ['SIGWINCH', 'SIGCONT', 'SIGTSTP'] as const;

export interface HeldCommand {
  /** The first word is an absolute path. */
  readonly command: readonly string[];
  readonly cwd: string;
  readonly environment: NodeJS.ProcessEnv;
  /** In a session of its own, a program cannot type commands into the terminal that it inherits. */
  readonly ownSession: boolean;
  /** Words that prepare the process and then exec the rest. They run as the program's user, before any rule binds it. */
  readonly wrapper?: readonly string[];
  readonly stdoutToStderr?: boolean;
  readonly ids?: { readonly uid: number; readonly gid: number };
}

/** Starts the command once `prepare` has succeeded, and gives its exit status as a shell would. */
export async function runHeld(start: HeldCommand, prepare: (pid: number) => Promise<unknown>): Promise<number> {
  const { command, cwd, environment, ownSession, ids } = start;
  const switchUser = ids ? ['/usr/bin/setpriv', `--reuid=${ids.uid}`, `--regid=${ids.gid}`, '--init-groups'] : [];
  const [file = '', ...words] = [
    ...switchUser,
    ...(start.wrapper ?? []),
    '/bin/sh',
    '-c',
    GATE,
    'pulsectl',
    ...command,
  ];
  const stdio = [0, start.stdoutToStderr ? 2 : 1, 2, 'pipe'] as const;
  const child = spawn(file, words, { cwd, env: environment, detached: ownSession, stdio: [...stdio] });
  const exited = once(child, 'exit') as Promise<[number | null, NodeJS.Signals | null]>;
  const gate = (child.stdio[3] as Duplex).on('error', () => undefined);

  try {
    const [ready] = await Promise.race([once(gate, 'data'), exited]);
    if (!Buffer.isBuffer(ready)) throw new PulseError('not-started', `${file} ended before the program could start`);
    await prepare(child.pid as number);
  } catch (error) {
    gate.destroy();
    throw error;
  }

  const relay = (signal: NodeJS.Signals): void => relaySignal(child, signal, ownSession);
  const signals = ownSession ? [...RELAYED, ...RELAYED_ACROSS_SESSIONS] : RELAYED;
  for (const signal of signals) process.on(signal, relay);
  gate.end('\n');
  const [status, signal] = await exited;
  for (const each of signals) process.off(each, relay);
  return status ?? 128 + os.signals[signal ?? 'SIGKILL'];
}

function relaySignal(child: ChildProcess, signal: NodeJS.Signals, ownSession: boolean): void {
  const pid = child.pid as number;
  try {
    if (ownSession) {
      // The kernel discards SIGTSTP for an orphaned process group, so send SIGSTOP instead.
      process.kill(-pid, signal === 'SIGTSTP' ? 'SIGSTOP' : signal);
      if (signal === 'SIGTSTP') process.kill(process.pid, 'SIGSTOP');
    } else if (!process.stdin.isTTY || (signal !== 'SIGINT' && signal !== 'SIGQUIT')) {
      // A terminal sends those two to the program as well as to us.
      child.kill(signal);
    }
  } catch {
    // It has just exited.
  }
}

/** Finds a program as a shell would. */
export function findProgram(name: string, cwd: string, path = process.env.PATH ?? '/usr/bin:/bin'): string {
  const candidates = name.includes('/')
    ? [resolve(cwd, name)]
    : path.split(':').map((each) => resolve(cwd, each, name));
  const found = candidates.find(isRunnable);
  if (found !== undefined) return found;
  throw new PulseError(
    'no-program',
    name.includes('/') ? `${name} is not an executable file` : `${name} is not on the PATH`,
  );
}

function isRunnable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
