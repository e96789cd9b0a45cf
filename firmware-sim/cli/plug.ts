import { fork } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { unwrap, type ControlReply, type ControlRequest, type PlugStatus } from './control.js';

/** Starts a token in a process that outlives this one and holds none of its descriptors. */
export async function plug(file: string, request: ControlRequest): Promise<PlugStatus> {
  if (!existsSync(file)) throw new Error(`${file} does not exist; make a token with \`pulse-sim create\``);
  if (process.getuid?.() !== 0) throw new Error('only root can attach a USB device; plug tokens in inside `make lab`');
  const child = fork(new URL('plugged.js', import.meta.url), [realpathSync(file), JSON.stringify(request)], {
    cwd: '/',
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const outcome = await new Promise<ControlReply>((resolve, reject) => {
    child.once('message', resolve);
    child.once('error', reject);
    child.once('disconnect', () => resolve({ error: 'the token stopped before it was attached' }));
  });
  child.unref();
  return unwrap(outcome);
}
