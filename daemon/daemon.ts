import { mkdirSync, watch, type FSWatcher } from 'node:fs';
import { basename, join } from 'node:path';
import { connect, SOCKET_PATH } from './client/index.js';
import { Core } from './core.js';
import { Server } from './server/server.js';
import type { Machine } from './system/machine.js';

const SETTLE_MS = 100;

export interface Daemon {
  reload(): Promise<void>;
  /** Leaves the kernel enforcing, and grants running to the end of their leases. */
  stop(): Promise<void>;
}

/** Resolves only once the kernel is enforcing, and opens the socket no sooner. */
export async function startDaemon(machine: Machine): Promise<Daemon> {
  const { config, etc, run, state } = machine.paths;
  const socket = join(run, basename(SOCKET_PATH));
  await checkAlone(socket);
  for (const folder of [config, run, state]) mkdirSync(folder, { recursive: true, mode: 0o755 });

  const core = new Core(machine);
  const server = new Server(core);
  let settling: NodeJS.Timeout | undefined;
  const follow = (folder: string, files: readonly string[]): FSWatcher =>
    watch(folder, (_, file) => {
      if (!files.includes(file ?? '')) return;
      clearTimeout(settling);
      settling = setTimeout(() => void core.reload(), SETTLE_MS);
    }).on('error', (error) => core.problems.raise(folder, `no longer following ${folder}: ${error.message}`, 0));
  const watchers: FSWatcher[] = [];
  const stop = async (): Promise<void> => {
    for (const watcher of watchers) watcher.close();
    clearTimeout(settling);
    const closing = core.close();
    server.close();
    await closing;
  };

  try {
    await core.start();
    core.problems.attempt('follow changes to the site and accounts', () => {
      watchers.push(follow(config, ['site.signed', 'root.pem']));
      watchers.push(follow(etc, ['passwd', 'group', 'hosts']));
    });
    await server.listen(socket);
  } catch (error) {
    await stop();
    throw error;
  }
  return { reload: core.reload, stop };
}

async function checkAlone(socket: string): Promise<void> {
  const other = await connect({ name: 'pulsed', socket, reconnect: false, timeoutMs: 2000 }).catch(() => undefined);
  other?.close();
  if (other) throw new Error('another pulsed is running already');
}
