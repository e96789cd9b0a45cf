// Machine-wide locks. A flock belongs to the open file, so it outlives flock(1) and ends with this process.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readdirSync } from 'node:fs';
import { unlink } from 'node:fs/promises';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { LabError, progress } from './host.js';

const TICKET = 'pulse-lab.ticket.';

export const slots = Number(process.env.LAB_SLOTS) || Math.min(4, Math.max(2, availableParallelism() >> 1));

/** Waits for whichever of the files comes free first, and returns the function that releases it. */
export async function lock(paths: string[], waitingFor?: string, mode: 'exclusive' | 'shared' = 'exclusive') {
  const attempts = paths.map((path) => {
    const fd = openSync(path, existsSync(path) ? 'r' : 'a');
    const child = spawn('setpriv', ['--pdeathsig', 'KILL', 'flock', `--${mode}`, '3'], {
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

/** Takes one of the guest slots, first come first served: flock by itself wakes its waiters in any order. */
export async function takeSlot({ quietly = false } = {}) {
  const directory = existsSync('/run/lock') ? '/run/lock' : tmpdir();
  const path = (name: string) => join(directory, name);
  const ticket = `${TICKET}${Date.now()}.${randomUUID()}`;
  const leaveQueue = await lock([path(ticket)]);
  const ahead = readdirSync(directory).filter((name) => name.startsWith(TICKET) && name < ticket);
  const notice = setTimeout(
    () => quietly || progress(`waiting for a guest slot, behind ${ahead.length} in the queue`),
    2000,
  );
  try {
    for (const other of ahead) {
      (await lock([path(other)]))();
      // The ticket of a run that was killed. If it is another user's, it stays and costs nothing.
      await unlink(path(other)).catch(() => {});
    }
    return await lock(Array.from({ length: slots }, (_, slot) => path(`pulse-lab.${slot}`)));
  } finally {
    clearTimeout(notice);
    await unlink(path(ticket)).catch(() => {});
    leaveQueue();
  }
}
