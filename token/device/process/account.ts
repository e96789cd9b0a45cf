/** Chooses the account that the device process runs as. Node drops supplementary groups when it sets the uid. */
import { execFile, execFileSync } from 'node:child_process';
import { TokenError } from '../errors.js';
import type { LaunchOptions } from './device-process.js';

const ACCOUNT = 'pulse-token';
const GETENT = '/usr/bin/getent';

/**
 * Looks the account up once, now. The returned function never blocks on NSS, because it runs at each restart of the
 * device process, when the service may have grants to end.
 */
export function unprivileged(allowRoot: boolean): LaunchOptions['account'] {
  if (process.geteuid?.() !== 0) return () => ({});
  let entry: string | undefined;
  let asking = false;
  try {
    entry = execFileSync(GETENT, ['passwd', ACCOUNT], { env: {} }).toString();
  } catch {
    // The returned function reports the missing account.
  }
  return () => {
    if (entry) {
      const [, , uid, gid] = entry.split(':');
      return { uid: Number(uid), gid: Number(gid) };
    }
    if (allowRoot) return {};
    if (!asking) {
      asking = true;
      execFile(GETENT, ['passwd', ACCOUNT], { env: {} }, (error, found) => {
        asking = false;
        if (!error) entry = found;
      });
    }
    throw new TokenError('unavailable', { detail: `there is no user ${ACCOUNT}; run pulsectl setup` });
  };
}
