import { randomBytes } from 'node:crypto';
import { closeSync, fchmodSync, fsyncSync, linkSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

export interface DurableOptions {
  /** Exact, whatever the umask. 0o600 unless given. */
  readonly mode?: number;
  /** Fail with EEXIST rather than replace a file. */
  readonly exclusive?: boolean;
}

/** After a crash, a power cut or a full disk, `path` holds its old content or the new, whole. */
export function writeDurably(path: string, data: string | Uint8Array, options: DurableOptions = {}): void {
  const temporary = join(dirname(path), `.${basename(path).slice(0, 48)}.${randomBytes(6).toString('hex')}.tmp`);
  try {
    flushed(openSync(temporary, 'wx', 0o600), (file) => {
      writeFileSync(file, data);
      fchmodSync(file, options.mode ?? 0o600);
    });
    if (options.exclusive) placeUnlessTaken(temporary, path);
    else renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
  // The new name is durable only once its directory is. Windows cannot open one, and journals the rename itself.
  if (process.platform !== 'win32') flushed(openSync(dirname(path), 'r'));
}

function placeUnlessTaken(temporary: string, path: string): void {
  try {
    linkSync(temporary, path);
  } catch {
    // FAT and some shares have no hard links, and refuse in various ways. There an empty file claims the name, and a
    // crash may leave it. Any other cause, a taken name above all, makes this fail too.
    closeSync(openSync(path, 'wx', 0o600));
    try {
      renameSync(temporary, path);
    } catch (error) {
      rmSync(path, { force: true });
      throw error;
    }
  }
}

function flushed(descriptor: number, write?: (descriptor: number) => void): void {
  try {
    write?.(descriptor);
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
