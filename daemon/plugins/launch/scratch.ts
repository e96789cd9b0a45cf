import { execFileSync } from 'node:child_process';
import { mkdtempSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { tell } from '../../../common/index.js';

/** Runs `work` with a private directory in `parent`. Afterwards it is removed, unless `work` has called `keep`. */
export async function withScratch<T>(
  parent: string,
  work: (scratch: string, keep: () => void) => Promise<T>,
): Promise<T> {
  const scratch = realpathSync(mkdtempSync(join(parent, 'pulse-run-')));
  let kept = false;
  try {
    return await work(scratch, () => (kept = true));
  } finally {
    if (!kept) remove(scratch);
  }
}

/**
 * A child that the program left behind could swap a directory for a link during the walk. `rm` is proof against that,
 * since it works from descriptors; Node's own removal is not.
 */
function remove(scratch: string): void {
  try {
    execFileSync('/bin/rm', ['-rf', '--one-file-system', scratch], { stdio: 'pipe' });
  } catch {
    tell(`Could not remove ${scratch}.`);
  }
}
