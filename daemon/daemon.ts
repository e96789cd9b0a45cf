import { unwatchFile, watch, watchFile, type FSWatcher } from 'node:fs';
import { basename, join } from 'node:path';
import { makePublicFolder } from '../common/index.js';
import { connect, SOCKET_PATH } from './client/index.js';
import type { ResourceAdapter } from './resource-adapter.js';
import type { Machine } from './system/machine.js';
import type { ProblemList } from './system/problems.js';
import { wire } from './wiring.js';

const DEBOUNCE_MS = 100;
const POLL_MS = 1000;

export interface Daemon {
  reload(): Promise<void>;
  /** Leaves the kernel enforcing, and grants running to the end of their leases. */
  stop(): Promise<void>;
}

/** Resolves only once the kernel is enforcing, and opens the socket no sooner. */
export async function startDaemon(machine: Machine): Promise<Daemon> {
  const { config, run, state } = machine.paths;
  const socket = join(run, basename(SOCKET_PATH));
  await checkNotRunning(socket);
  for (const folder of [config, run, state]) makePublicFolder(folder);

  const { lifecycle, server, reload, adapters, problems } = wire(machine);
  let unwatch = (): void => undefined;
  const stop = async (): Promise<void> => {
    unwatch();
    const closing = lifecycle.close();
    server.close();
    await closing;
  };

  try {
    await lifecycle.start();
    unwatch = watchFiles(machine.paths, reload, adapters, problems);
    await server.listen(socket);
  } catch (error) {
    await stop();
    throw error;
  }
  return { reload, stop };
}

/**
 * Reloads when the site, the local accounts or the hosts file change, and syncs an adapter when its service starts.
 * Returns a function that stops watching.
 */
function watchFiles(
  { config, etc }: Machine['paths'],
  reload: () => Promise<void>,
  adapters: readonly ResourceAdapter[],
  problems: ProblemList,
): () => void {
  let debounce: NodeJS.Timeout | undefined;
  const changed = (): void => {
    clearTimeout(debounce);
    debounce = setTimeout(() => void reload(), DEBOUNCE_MS);
  };
  // Polled, because inotify on /etc would slow everyone's every open and read of a file in it.
  const polled = ['passwd', 'group', 'hosts'].map((name) => join(etc, name));
  for (const path of polled) watchFile(path, { interval: POLL_MS }, (now) => now.nlink > 0 && changed());
  for (const adapter of adapters)
    if (adapter.socket) watchFile(adapter.socket, { interval: POLL_MS }, () => adapter.sync());
  let watcher: FSWatcher | undefined;
  problems.attempt(`follow ${config}`, () => {
    watcher = watch(config, (_, file) => (file === 'site.signed' || file === 'root.pem') && changed());
    watcher.on('error', (error) => problems.raise(config, `no longer following ${config}: ${error.message}`, 0));
  });
  return () => {
    for (const path of [...polled, ...adapters.flatMap(({ socket }) => socket ?? [])]) unwatchFile(path);
    watcher?.close();
    clearTimeout(debounce);
  };
}

async function checkNotRunning(socket: string): Promise<void> {
  const other = await connect({ name: 'pulsed', socket, reconnect: false, timeoutMs: 2000 }).catch(() => undefined);
  other?.close();
  if (other) throw new Error('another pulsed is running already');
}
