/** A ticket stands for one login. It lasts until the PAM module returns it or the process that called PAM ends. */
import { randomBytes } from 'node:crypto';
import { readProcessStat } from '../../../common/index.js';

export interface Ticket {
  /** A secret, which only the PAM module of this login is told. */
  readonly id: string;
  readonly pid: number;
  /** The process's start time, which distinguishes it from a later process with the same pid. */
  readonly started: string;
}

/** Undefined for a process that has exited, including a zombie. */
function startTime(pid: number): string | undefined {
  try {
    const { state, started } = readProcessStat(pid);
    return state === 'Z' || state === 'X' ? undefined : String(started);
  } catch {
    return undefined;
  }
}

export function issueTicket(pid: number): Ticket | undefined {
  const started = startTime(pid);
  return started === undefined ? undefined : { id: randomBytes(16).toString('hex'), pid, started };
}

export function hasLiveProcess({ pid, started }: Ticket): boolean {
  return startTime(pid) === started;
}
