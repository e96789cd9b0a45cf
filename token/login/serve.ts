/** "pulse-token serve": the plug-in on a real workstation. */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { write } from 'node:fs';
import { collectGarbageEarly, PATHS, PulseError } from '../../common/index.js';
import { connect, peerCredentials } from '../../daemon/client/index.js';
import { startTokens } from '../device/index.js';
import { systemClock } from './clock.js';
import { CONTROL_SOCKET } from './control.js';
import { systemLogind } from './logind.js';
import { LOGIN_SOCKET } from './pam-protocol.js';
import { PLUGIN_NAME } from './pulsed.js';
import { LoginService, type LoginPaths } from './service.js';

/** Long enough for a login to survive a restart of pulsed. */
const PULSED_TIMEOUT_MS = 20_000;

const paths: LoginPaths = {
  rootKey: `${PATHS.config}/root.pem`,
  record: `${PATHS.state}/governed`,
  state: `${PATHS.state}/token`,
  loginSocket: LOGIN_SOCKET,
  controlSocket: CONTROL_SOCKET,
};

let logged = Promise.resolve();

/** `process.stderr` would block the event loop whenever the journal waits for its disk. */
function log(line: string): void {
  logged = logged.then(() => new Promise((resolve) => write(2, `${line}\n`, () => resolve())));
}

export async function serve(): Promise<void> {
  if (process.geteuid?.() !== 0) {
    throw new PulseError('forbidden', 'the token service must run as root', { hint: 'systemctl start pulse-token' });
  }
  // This comes first, so that the device process starts in parallel with the rest.
  const tokens = startTokens();
  try {
    const pulsed = await connect({ name: PLUGIN_NAME, wait: true, timeoutMs: PULSED_TIMEOUT_MS });
    const clock = systemClock();
    const service = new LoginService({ pulsed, tokens, clock, logind: systemLogind, paths, peerCredentials, log });
    try {
      await service.start();
      if (process.env.NOTIFY_SOCKET) execFile('systemd-notify', ['--ready'], (error) => error && log(error.message));
      void service.warmUp();
      collectGarbageEarly();
      await Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
      await service.renewBeforeStopping();
    } finally {
      await service.close();
      pulsed.close();
    }
  } finally {
    await tokens.close();
  }
}
