// Machine-wide locks. A flock belongs to the open file, so it outlives flock(1) and ends with this process.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { LabError, progress } from './host.js';

export const slots = Number(process.env.LAB_SLOTS) || Math.min(4, Math.max(2, availableParallelism() >> 1));

/** Waits for whichever of the files comes free first, and returns the function that releases it. */
export async function lock(paths: string[], waitingFor?: string) {
  const attempts = paths.map((path) => {
    const fd = openSync(path, existsSync(path) ? 'r' : 'a');
    const child = spawn('setpriv', ['--pdeathsig', 'KILL', 'flock', '3'], {
      stdio: ['ignore', 'ignore', 'inherit', fd],
    });
    return { fd, child, ended: once(child, 'exit') };
  });
  const notice = setTimeout(() => waitingFor && progress(`waiting for ${waitingFor}`), 2000);
  const winner = await Promise.race(attempts.map((attempt) => attempt.ended.then(() => attempt)));
  clearTimeout(notice);
  for (const loser of attempts.filter((attempt) => attempt !== winner)) {
    loser.child.kill('SIGKILL');
    closeSync(loser.fd);
  }
  if (winner.child.exitCode !== 0) throw new LabError(`cannot lock ${paths.join(' or ')}`);
  return () => closeSync(winner.fd);
}

/** Takes one of the guest slots. Only the head of the queue competes for them, which keeps the order fair. */
export async function takeSlot() {
  const directory = existsSync('/run/lock') ? '/run/lock' : tmpdir();
  const path = (name: string | number) => join(directory, `pulse-lab.${name}`);
  const notice = setTimeout(() => progress(`waiting for one of the ${slots} guest slots`), 2000);
  const leaveQueue = await lock([path('queue')]);
  try {
    return await lock(Array.from({ length: slots }, (_, slot) => path(slot)));
  } finally {
    clearTimeout(notice);
    leaveQueue();
  }
}
