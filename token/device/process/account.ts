/** Whom the device process runs as. Node drops supplementary groups along with the uid. */
import { execFile, execFileSync } from 'node:child_process';
import { TokenError } from '../errors.js';
import type { Launch } from './device-process.js';

const ACCOUNT = 'pulse-token';
const GETENT = '/usr/bin/getent';

/** Only this call waits for NSS. Restarting the process does not, since its caller may have grants to end. */
export function unprivileged(allowRoot: boolean): Launch['account'] {
  if (process.geteuid?.() !== 0) return () => ({});
  let entry: string | undefined;
  let asking = false;
  try {
    entry = execFileSync(GETENT, ['passwd', ACCOUNT], { env: {} }).toString();
  } catch {
    // The function below says what is wrong.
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
