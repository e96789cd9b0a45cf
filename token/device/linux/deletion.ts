/** Detects unplugging by the deletion of the device node, which is immediate. udev's event can wait in a queue. */
import { existsSync, watch } from 'node:fs';
import { basename, dirname } from 'node:path';

/** Returns a function that stops watching. It fails silently if inotify does, so the caller must also poll. */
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
