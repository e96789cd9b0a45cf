import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** Creates a folder and its parents with mode 755, whatever the umask. Those that exist keep their modes. */
export function makePublicFolder(path: string): void {
  const umask = process.umask(0o022);
  try {
    mkdirSync(path, { recursive: true });
  } finally {
    process.umask(umask);
  }
}

/** Resolves the symbolic links in as much of a path as can be resolved, so that a file can be named before it exists. */
export function realPath(path: string): string {
  return resolveLinks(path, () => true);
}

/**
 * Like `realPath`, but throws for something that exists and has no real path, such as /dev/stdin when it is a pipe. Use
 * it where the result grants access, since an unresolved link could lead somewhere else for the process that reads it.
 */
export function strictRealPath(path: string): string {
  return resolveLinks(path, (unresolved) => !existsSync(unresolved));
}

function resolveLinks(path: string, mayStayUnresolved: (path: string) => boolean): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    if (!mayStayUnresolved(path)) throw error;
    const parent = dirname(path);
    return parent === path ? path : join(resolveLinks(parent, mayStayUnresolved), basename(path));
  }
}
