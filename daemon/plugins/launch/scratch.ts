import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tell } from '../../../common/index.js';
import type { HeldCommand } from './held-process.js';

/** Runs `work` with a private temporary directory, and removes the directory afterwards. */
export async function withScratch<T>(ids: HeldCommand['ids'], work: (scratch: string) => Promise<T>): Promise<T> {
  const scratch = realpathSync(mkdtempSync(join(ids ? '/tmp' : tmpdir(), 'pulse-run-')));
  if (ids) chownSync(scratch, ids.uid, ids.gid);
  try {
    return await work(scratch);
  } finally {
    // A child that the program left behind could swap a directory for a link while we walk. `rm` is proof against
    // that, since it works from descriptors; Node's own removal is not.
    try {
      execFileSync('/bin/rm', ['-rf', '--one-file-system', scratch], { stdio: 'pipe' });
    } catch {
      tell(`Could not remove ${scratch}.`);
    }
  }
}
