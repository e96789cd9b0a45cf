import { readFileSync } from 'node:fs';

export interface ProcessStat {
  /** One letter, such as `R` for running or `Z` for a zombie. */
  readonly state: string;
  /** Clock ticks from boot to the start of the process. It tells the process from a later one with the same pid. */
  readonly started: number;
}

/** Reads /proc/PID/stat. Throws if there is no such process. */
export function readProcessStat(pid: number): ProcessStat {
  return parseProcessStat(readFileSync(`/proc/${pid}/stat`, 'latin1'));
}

export function parseProcessStat(stat: string): ProcessStat {
  // Field 2 is the program's name in parentheses. The process chooses it, so it may hold spaces and parentheses too.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0] ?? '', started: Number(fields[19]) };
}
