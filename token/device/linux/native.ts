import { accessSync, constants } from 'node:fs';
import { createRequire } from 'node:module';
import { pause } from '../deadline.js';
import { TokenError } from '../errors.js';
import { isAttached } from './sysfs.js';

/** udev creates a node, and then sets its owner, a little after the kernel announces the device. */
const UDEV_TIMEOUT_MS = 5_000;

/** The native packages are optional dependencies, so that the rest installs where they cannot build. */
export function loadNative<T>(name: string): T {
  try {
    return createRequire(import.meta.url)(name) as T;
  } catch {
    throw new TokenError('unavailable', { detail: `${name} is not installed, or was built for another Node` });
  }
}

export async function awaitAccess(signal: AbortSignal, id: string, node: string): Promise<void> {
  const giveUp = performance.now() + UDEV_TIMEOUT_MS;
  for (;;) {
    if (!isAttached(id)) throw new TokenError('removed');
    try {
      return accessSync(node, constants.R_OK | constants.W_OK);
    } catch {
      if (performance.now() > giveUp)
        throw new TokenError('no-access', { detail: `no udev rule opens ${node} to PULSE` });
      await pause(signal, 50);
    }
  }
}
