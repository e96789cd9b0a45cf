/** The jobs that cupsd refuses, from its access log. It has no other way to tell of them. */
import { closeSync, fstatSync, openSync, readSync, statSync, watch } from 'node:fs';
import { basename, dirname } from 'node:path';
import { unescape } from 'node:querystring';

export const ACCESS_LOG = '/var/log/cups/access_log';

const MOST_BYTES_AT_ONCE = 1 << 16;
const REFUSAL =
  /^\S+ - (.{1,256}) \[[^\]]*\] "POST \/(?:printers|classes)\/(\S+) HTTP\/[\d.]+" 200 \d+ (?:Create-Job|Print-Job|Print-URI|Validate-Job) client-error-not-authorized$/;

export interface RefusedJob {
  readonly user: string;
  readonly queue: string;
}

export function refusedJobIn(line: string): RefusedJob | undefined {
  const [, user, queue] = REFUSAL.exec(line) ?? [];
  return user && queue && user !== '-' ? { user, queue: unescape(queue) } : undefined;
}

/** Calls `listener` for each refusal from now on, across rotations of the log. Returns the function that stops it. */
export function watchAccessLog(path: string, listener: (job: RefusedJob) => void): () => void {
  const present = statSync(path, { throwIfNoEntry: false });
  let [inode, offset] = [present?.ino, present?.size ?? 0];

  function newLines(): string[] {
    const file = openSync(path, 'r');
    try {
      const { ino, size } = fstatSync(file);
      const start = Math.max(ino === inode && size >= offset ? offset : 0, size - MOST_BYTES_AT_ONCE);
      const bytes = Buffer.alloc(size - start);
      const end = bytes.subarray(0, readSync(file, bytes, 0, bytes.length, start)).lastIndexOf('\n') + 1;
      [inode, offset] = [ino, start + end];
      return bytes.toString('utf8', 0, end).split('\n');
    } finally {
      closeSync(file);
    }
  }

  const watcher = watch(dirname(path), { persistent: false }, (_, name) => {
    if (name !== basename(path)) return;
    let lines: string[] = [];
    try {
      lines = newLines();
    } catch {
      // The log is being rotated, and its successor will raise another event.
    }
    for (const job of lines.map(refusedJobIn)) if (job) listener(job);
  });
  watcher.on('error', () => watcher.close());
  return () => watcher.close();
}
