/**
 * A ticket stands for one login, and lasts until the PAM module returns it or the process that called PAM ends. For a
 * login that opens a session, that process is the leader of the logind session.
 */
import { randomBytes } from 'node:crypto';
import { readProcessStat } from '../../../common/index.js';

export interface Ticket {
  /** A secret, which only the PAM module of this login is told. */
  readonly id: string;
  readonly pid: number;
  /** The process's start time, which distinguishes it from a later process with the same pid. */
  readonly started: string;
  /** The login has opened no session, as an unlock or sudo never does. Its end is then no logout. */
  readonly sessionless?: boolean;
}

export type TicketHolder = Pick<Ticket, 'pid' | 'sessionless'>;

/** Undefined for a process that has exited, including a zombie. */
function startTime(pid: number): string | undefined {
  try {
    const { state, started } = readProcessStat(pid);
    return state === 'Z' || state === 'X' ? undefined : String(started);
  } catch {
    return undefined;
  }
}

export function issueTicket(pid: number, sessionless = false): Ticket | undefined {
  const started = startTime(pid);
  return started === undefined ? undefined : { id: randomBytes(16).toString('hex'), pid, started, sessionless };
}

export function hasLiveProcess({ pid, started }: Ticket): boolean {
  return startTime(pid) === started;
}
