import { randomBytes } from 'node:crypto';
import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';

/** Like `writeDurably`, but off the event loop, where a slow disk would delay the end of a grant. */
export async function saveDurably(path: string, data: string | Uint8Array, mode = 0o600): Promise<void> {
  const temporary = join(dirname(path), `.${basename(path)}.${randomBytes(6).toString('hex')}.tmp`);
  try {
    const file = await open(temporary, 'wx', 0o600);
    await flush(file, async () => {
      await file.writeFile(data);
      await file.chmod(mode);
    });
    await rename(temporary, path);
  } finally {
    await rm(temporary, { force: true });
  }
  await flush(await open(dirname(path), 'r'));
}

async function flush(file: FileHandle, write?: () => Promise<void>): Promise<void> {
  try {
    await write?.();
    await file.sync();
  } finally {
    await file.close();
  }
}
