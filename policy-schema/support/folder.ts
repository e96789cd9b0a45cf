import { mkdirSync } from 'node:fs';

/** Anyone may enter the folders that this makes, however strict the umask. Those that exist keep their modes. */
export function makePublicFolder(path: string): void {
  const umask = process.umask(0o022);
  try {
    mkdirSync(path, { recursive: true });
  } finally {
    process.umask(umask);
  }
}
