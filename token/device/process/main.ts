/** The device process. Every byte from a token is parsed here, without root. Descriptor 3 leads to its parent. */
import { Socket } from 'node:net';
import { collectGarbageEarly } from '../../../common/index.js';
import { LocalTokens } from '../linux/local.js';
import { loadNative } from '../linux/native.js';
import { serve } from './serve.js';
import { send } from './wire.js';

process.title = 'pulse-devices';
// Ctrl-C reaches the whole process group. This process exits when its parent does, after closing its tokens.
process.on('SIGINT', () => undefined);

const stream = new Socket({ fd: 3 });
const tokens = new LocalTokens(process.argv[2] as string, {
  onChange: () => send(stream, { event: 'change' }),
  onLeak: () => send(stream, { event: 'leak' }),
});
try {
  loadNative('node-hid');
} catch {
  // It is loaded early only to speed up the first login. The error is raised again when the package is needed.
}
collectGarbageEarly();
await serve(stream, tokens);
// An ordinary exit would wait for native threads that are blocked for good.
process.kill(process.pid, 'SIGKILL');
