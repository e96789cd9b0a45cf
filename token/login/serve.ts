/** "pulse-token serve": the plug-in on a real workstation. */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { write } from 'node:fs';
import { collectGarbageEarly, PulseError } from '../../common/index.js';
import { connect, peerCredentials } from '../../daemon/client/index.js';
import { startTokens } from '../device/index.js';
import { systemClock } from './clock.js';
import { CONTROL_SOCKET } from './control.js';
import { lockSessions } from './logind.js';
import { LOGIN_SOCKET } from './pam-protocol.js';
import { GRANTOR } from './grants/user-grant.js';
import { LoginService, type Paths } from './service.js';

/** Long enough for pulsed to restart during a login, which then goes on. */
const DAEMON_TIMEOUT_MS = 20_000;

const paths: Paths = {
  rootKey: '/etc/pulsed/root.pem',
  record: '/var/lib/pulsed/governed',
  state: '/var/lib/pulsed/token',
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
  // First, so that the device process starts up while this one does.
  const tokens = startTokens();
  try {
    const daemon = await connect({ name: GRANTOR, wait: true, timeoutMs: DAEMON_TIMEOUT_MS });
    const clock = systemClock();
    const service = new LoginService({
      daemon,
      tokens,
      clock,
      paths,
      identify: peerCredentials,
      lock: lockSessions,
      log,
    });
    try {
      await service.start();
      if (process.env.NOTIFY_SOCKET) execFile('systemd-notify', ['--ready'], (error) => error && log(error.message));
      void service.warmUp();
      collectGarbageEarly();
      await Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
      await service.renewBeforeStopping();
    } finally {
      await service.close();
      daemon.close();
    }
  } finally {
    await tokens.close();
  }
}
