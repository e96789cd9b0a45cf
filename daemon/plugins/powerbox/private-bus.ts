/** A session bus for one confined program. It can start no service, and nothing but the launcher is on it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { PulseError } from '../../../common/index.js';

const CONFIGURATION = `<busconfig>
  <listen>unix:dir=/nonexistent</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
    <allow own="*"/>
  </policy>
</busconfig>
`;

export interface PrivateBus {
  readonly address: string;
  stop(): void;
}

/** The socket is put in `folder`. */
export async function startPrivateBus(folder: string): Promise<PrivateBus> {
  const file = join(folder, 'bus.conf');
  writeFileSync(file, CONFIGURATION);
  const escaped = [...Buffer.from(join(folder, 'bus'))].map((byte) => {
    const character = String.fromCharCode(byte);
    return /[\w/.-]/.test(character) ? character : `%${byte.toString(16).padStart(2, '0')}`;
  });
  const address = `unix:path=${escaped.join('')}`;
  // The program can write to the folder, and can have the daemon reload, so the configuration has no name there.
  const words = ['--pdeathsig=KILL', 'dbus-daemon', '--config-file=/proc/self/fd/3', `--address=${address}`];
  const configuration = openSync(file, 'r');
  rmSync(file);
  const daemon = spawn('/usr/bin/setpriv', [...words, '--print-address', '--nosyslog'], {
    stdio: ['ignore', 'pipe', 'ignore', configuration],
    detached: true,
  });
  closeSync(configuration);
  const [ready] = (await Promise.race([once(daemon.stdout as Readable, 'data'), once(daemon, 'exit')])) as unknown[];
  if (!Buffer.isBuffer(ready)) throw new PulseError('no-bus', 'dbus-daemon did not start');
  return { address, stop: () => void daemon.kill() };
}
