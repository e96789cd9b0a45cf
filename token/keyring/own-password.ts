/** Gets the caller's own keyring password from the token service, by logging in as a screen locker does. */
import { once } from 'node:events';
import { createConnection } from 'node:net';
import { LineReader, messageOf, PulseError } from '../../common/index.js';
import { requireSecret, type DeskUi } from '../desk/ui.js';
import { LOGIN_SOCKET, MAX_LINE_BYTES, VERSION } from '../login/pam-protocol.js';

export async function ownPassword(ui: DeskUi, user: string, path = LOGIN_SOCKET): Promise<string> {
  const socket = createConnection({ path, signal: ui.signal });
  await once(socket, 'connect').catch((error: unknown) => {
    throw new PulseError('unavailable', `the token service cannot be reached: ${messageOf(error)}`);
  });
  socket.write(`${VERSION}\tauthenticate\t${user}\tkeyring\t\t\n`);

  const lines = new LineReader(MAX_LINE_BYTES);
  for await (const chunk of socket) {
    for (const line of lines.read(chunk as Buffer)) {
      const [kind, first = '', second = ''] = line.split('\t');
      // The ticket that follows is not returned. It ends with this process.
      if (kind === 'authtok') return first;
      if (kind === 'info') ui.note(first);
      if (kind === 'secret') socket.write(`answer\t${await requireSecret(ui, { kind: 'pin', name: "token's PIN" })}\n`);
      if (kind === 'refused') throw new PulseError(first, second);
      if (kind === 'free') throw new PulseError('no-token', `${user} does not log in by token`);
      if (kind === 'granted') {
        const hint = 'One that was enrolled with the first release must be enrolled again.';
        throw new PulseError('no-secret', 'this token gave no keyring password', { hint });
      }
    }
  }
  throw new PulseError('unavailable', 'the token service hung up');
}
