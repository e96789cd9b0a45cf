import { unwatchFile, watch, watchFile, type FSWatcher } from 'node:fs';
import { basename, join } from 'node:path';
import { makePublicFolder } from '../common/index.js';
import { connect, SOCKET_PATH } from './client/index.js';
import { Core } from './core.js';
import { Server } from './server/server.js';
import type { Machine } from './system/machine.js';

const SETTLE_MS = 100;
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
  await checkAlone(socket);
  for (const folder of [config, run, state]) makePublicFolder(folder);

  const core = new Core(machine);
  const server = new Server(core);
  let unfollow = (): void => undefined;
  const stop = async (): Promise<void> => {
    unfollow();
    const closing = core.close();
    server.close();
    await closing;
  };

  try {
    await core.start();
    unfollow = followFiles(core);
    await server.listen(socket);
  } catch (error) {
    await stop();
    throw error;
  }
  return { reload: core.reload, stop };
}

/** Reloads when the site, the local accounts or the hosts file change, and notices CUPS starting. Gives the means to stop. */
function followFiles({ machine, printers, problems, reload }: Core): () => void {
  const { config, etc } = machine.paths;
  let settling: NodeJS.Timeout | undefined;
  const changed = (): void => {
    clearTimeout(settling);
    settling = setTimeout(() => void reload(), SETTLE_MS);
  };
  // Polled, because inotify on /etc would slow everyone's every open and read of a file in it.
  const polled = ['passwd', 'group', 'hosts'].map((name) => join(etc, name));
  for (const path of polled) watchFile(path, { interval: POLL_MS }, (now) => now.nlink > 0 && changed());
  watchFile(machine.spooler.socket, { interval: POLL_MS }, () => printers.follow());
  let watcher: FSWatcher | undefined;
  problems.attempt(`follow ${config}`, () => {
    watcher = watch(config, (_, file) => (file === 'site.signed' || file === 'root.pem') && changed());
    watcher.on('error', (error) => problems.raise(config, `no longer following ${config}: ${error.message}`, 0));
  });
  return () => {
    for (const path of [...polled, machine.spooler.socket]) unwatchFile(path);
    watcher?.close();
    clearTimeout(settling);
  };
}

async function checkAlone(socket: string): Promise<void> {
  const other = await connect({ name: 'pulsed', socket, reconnect: false, timeoutMs: 2000 }).catch(() => undefined);
  other?.close();
  if (other) throw new Error('another pulsed is running already');
}
