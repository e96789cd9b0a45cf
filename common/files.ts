import { mkdirSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** Anyone may enter the folders that this makes, however strict the umask. Those that exist keep their modes. */
export function makePublicFolder(path: string): void {
  const umask = process.umask(0o022);
  try {
    mkdirSync(path, { recursive: true });
  } finally {
    process.umask(umask);
  }
}

/** Resolves the links in as much of an absolute path as can be reached, so that a file can be named before it is made. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return path === '/' ? path : join(realPath(dirname(path)), basename(path));
  }
}
