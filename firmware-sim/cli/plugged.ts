// The process that is a plugged token. `pulse-sim plug` starts it, and it lives until the token is pulled out.
import { once } from 'node:events';
import { mkdirSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { loadState, saveState } from '../state-file.js';
import { SimulatedToken } from '../token.js';
import { serveUsbip } from '../usb/server.js';
import { attach, awaitGone, awaitUsable } from '../usb/vhci.js';
import { runDirectory, socketPath, sendControl, type ControlReply, type ControlRequest } from './control.js';

async function plug(file: string, first: ControlRequest): Promise<ControlReply> {
  const token = new SimulatedToken(loadState(file), { save: (state) => saveState(file, state) });
  const apply = ({ fingers, fault, card }: ControlRequest): void => {
    if (card) token.moveCard(card);
    if (fingers) token.setFingers(...fingers);
    if (fault) token.setFault(fault.kind, fault.at);
  };
  apply(first);

  // Binding the socket is what claims the file, so two processes never write it.
  const control = createServer({ allowHalfOpen: true });
  mkdirSync(runDirectory, { recursive: true, mode: 0o700 });
  try {
    await once(control.listen(socketPath(file)), 'listening');
  } catch {
    const status = await sendControl(file, first);
    if (status) return { status };
    rmSync(socketPath(file), { force: true });
    await once(control.listen(socketPath(file)), 'listening');
  }
  token.on('unplug', () => control.close());
  process.on('SIGTERM', () => token.unplug());

  const attached = serveUsbip(token, 0)
    .then(attach)
    .then((busId) => awaitUsable(token, busId));
  attached.catch(() => token.unplug());
  const answer = async (request: ControlRequest): Promise<ControlReply> => {
    try {
      const attachment = await attached;
      apply(request);
      if (request.unplug) {
        token.unplug();
        await awaitGone(attachment.busId);
      }
      const { state, messages, waitingForFinger } = token;
      return { status: { ...attachment, serial: state.serial, messages, waitingForFinger } };
    } catch (error) {
      return { error: (error as Error).message };
    }
  };
  control.on('connection', (socket: Socket) => {
    let text = '';
    socket.setEncoding('utf8').on('data', (chunk: string) => (text += chunk));
    socket.on('error', () => socket.destroy());
    socket.on('end', async () => socket.end(JSON.stringify(await answer(JSON.parse(text || '{}') as ControlRequest))));
  });
  return answer({});
}

const [file = '', request = '{}'] = process.argv.slice(2);
const outcome = await plug(file, JSON.parse(request) as ControlRequest).catch((error: Error) => ({
  error: error.message,
}));
// The caller may have gone already, and the token stays plugged in if so.
process.send?.(outcome, () => process.connected && process.disconnect());
