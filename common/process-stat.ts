import { readFileSync } from 'node:fs';

export interface ProcessStat {
  /** One letter, such as `R` for running or `Z` for a zombie. */
  readonly state: string;
  /** Clock ticks from boot to the start of the process. With the pid, it names one process for ever. */
  readonly started: number;
}

/** Reads /proc/PID/stat. Throws if there is no such process. */
export function readProcessStat(pid: number): ProcessStat {
  const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
  // The program's name comes first, in brackets, and may itself hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0] ?? '', started: Number(fields[19]) };
}
