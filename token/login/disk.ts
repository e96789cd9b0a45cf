/** Durable writes. They are asynchronous, because a slow disk must not delay the end of a grant. */
import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { errnoOf, messageOf } from '../../common/index.js';
import { Refusal } from './refusal.js';

/** After a crash, `path` holds its old content or the new, whole. Calls for one path must not overlap. */
export async function replaceFile(path: string, data: string | Uint8Array, mode = 0o600): Promise<void> {
  const temporary = `${path}.tmp`;
  try {
    const file = await open(temporary, 'w', 0o600);
    try {
      await file.writeFile(data);
      await file.chmod(mode);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
  await syncDirectory(dirname(path));
}

/** Needs no free space, except on a copy-on-write file system. A crash can leave the file half written. */
export async function overwriteFile(path: string, data: string): Promise<void> {
  const file = await open(path, 'r+');
  try {
    await file.writeFile(data);
    await file.datasync();
  } finally {
    await file.close();
  }
}

export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  await directory.sync().finally(() => directory.close());
}

export function cannotWrite(directory: string, error: unknown): Refusal {
  const cause = errnoOf(error) === 'ENOSPC' ? 'the disk is full' : messageOf(error);
  return new Refusal('state', `This workstation cannot write to ${directory}: ${cause}. Tell your administrator.`);
}

export const isAbsent = (error: unknown): boolean => errnoOf(error) === 'ENOENT';

/** Wraps `write` so that its runs never overlap. All calls made during one run share the next run. */
export function oneAtATime(write: () => Promise<void>): () => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () => {
    next ??= last.then(() => {
      next = undefined;
      return write();
    });
    last = next.catch(() => undefined);
    return next;
  };
}
