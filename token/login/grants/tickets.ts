/** A ticket stands for one login, and is good until it is handed back or the process that called PAM is gone. */
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';

export interface Ticket {
  /** Known only to the module that was given it. */
  readonly id: string;
  readonly pid: number;
  /** Tells the process from a later one with its pid. */
  readonly started: string;
}

/** Undefined for a process that has exited, even if its parent has yet to notice. */
function startTime(pid: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    // The name before these fields may hold spaces and brackets.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return fields[0] === 'Z' || fields[0] === 'X' ? undefined : fields[19];
  } catch {
    return undefined;
  }
}

export function issueTicket(pid: number): Ticket | undefined {
  const started = startTime(pid);
  return started === undefined ? undefined : { id: randomBytes(16).toString('hex'), pid, started };
}

export function isHeld({ pid, started }: Ticket): boolean {
  return startTime(pid) === started;
}
