// Injects disk faults into this process's asynchronous calls under a folder. test/soak/state.ts fills a real disk.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

/**
 * `full` takes no new data. `copy-on-write` is full and cannot overwrite either. `read-only` cannot even rename.
 * `stalled` answers nothing until it is changed. A write that fails in `torn` has already spoiled the file.
 */
type Condition = 'sound' | 'full' | 'copy-on-write' | 'read-only' | 'stalled' | 'torn';

const failure = (code: string) => Object.assign(new Error(code), { code });

export function diskUnder(t, folder: string) {
  const { open, rename, writeFile } = fs.promises;
  let condition: Condition = 'sound';
  const waiting: (() => void)[] = [];

  async function check(path: string, flags?: string) {
    if (!path.startsWith(folder)) return;
    if (condition === 'stalled') await new Promise<void>((resolve) => waiting.push(resolve));
    if (condition === 'sound' || flags === 'r') return;
    if (condition === 'read-only') throw failure('EROFS');
    if (flags === 'r+' && condition === 'torn') fs.writeFileSync(path, 'half', { flag: 'r+' });
    if (flags === 'w' || (flags === 'r+' && condition !== 'full')) throw failure('ENOSPC');
  }

  Object.assign(fs.promises, {
    open: (path, flags, mode) => check(path, flags).then(() => open(path, flags, mode)),
    rename: (from, to) => check(to).then(() => rename(from, to)),
    writeFile: (path, data, options) => check(path, 'w').then(() => writeFile(path, data, options)),
  });
  syncBuiltinESMExports();

  const become = (next: Condition) => {
    condition = next;
    for (const resume of waiting.splice(0)) resume();
  };
  t.teardown(() => {
    become('sound');
    Object.assign(fs.promises, { open, rename, writeFile });
    syncBuiltinESMExports();
  });
  return become;
}
