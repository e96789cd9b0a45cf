/** The kernel deletes a device's node as the device goes. udev tells of it only after all the events ahead of it. */
import { existsSync, watch } from 'node:fs';
import { basename, dirname } from 'node:path';

/** Returns how to stop. Where inotify cannot watch the folder this tells nothing, so the caller must also poll. */
export function onDeletion(file: string, listener: () => void): () => void {
  try {
    const watcher = watch(dirname(file), { persistent: false }, (_, name) => {
      if (name === basename(file) && !existsSync(file)) listener();
    });
    watcher.on('error', () => watcher.close());
    return () => watcher.close();
  } catch {
    return () => undefined;
  }
}
