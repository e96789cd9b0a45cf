// Simulated tokens on the guest's USB stack. They run in this process, which spares starting one for each plug.
import type { SimulatedToken } from '../../../firmware-sim/index.js';
import { serveUsbip } from '../../../firmware-sim/usb/server.js';
import { attach, awaitGone } from '../../../firmware-sim/usb/vhci.js';
import { startTokens, type Token, type Tokens, type Transport } from '../../../token/device/index.js';
import { sh, until } from '../../support/process.js';
import { oldBytes, proves } from '../../support/token-contract.js';
import { blank, enrol, type Rig } from '../../support/token-rig.js';
import { startPcscd, stopPcscd } from '../login/pcscd.js';

const ports = new WeakMap<SimulatedToken, string>();

/** Returns the kernel's name for the port. */
export async function attachToken(sim: SimulatedToken) {
  if (!ports.has(sim)) {
    sim.plug();
    ports.set(sim, await attach(await serveUsbip(sim, 0)));
    sim.once('unplug', () => ports.delete(sim));
  }
  return ports.get(sim);
}

/** Returns the device's id as soon as it is listed, which may be before udev and pcscd are done with it. */
export async function plugIn(tokens: Tokens, sim: SimulatedToken) {
  const port = await attachToken(sim);
  const listed = async () => (await tokens.list()).find(({ id }) => id.startsWith(`${port}:`));
  return (await until('the token to be listed', listed)).id;
}

export async function pullOut(sim: SimulatedToken) {
  const port = ports.get(sim);
  sim.unplug();
  if (port) await awaitGone(port);
}

/** Opens a device for the length of `work`. */
export async function withToken<T>(tokens: Tokens, id: string, work: (token: Token) => Promise<T>) {
  const token = await tokens.open(id);
  return work(token).finally(() => token.close());
}

/** An enrolled token that stays plugged in for the length of a test. */
export async function pluggedToken(t, tokens: Tokens, transport: Transport, options = {}, bytes = oldBytes) {
  const { sim, publicKey } = await enrol(blank(transport, options), bytes);
  const id = await plugIn(tokens, sim);
  t.teardown(() => pullOut(sim));
  const using = <T>(work: (token: Token) => Promise<T>) => withToken(tokens, id, work);
  return { sim, id, using, publicKey, logsIn: () => using((token) => proves(token, publicKey)) };
}

/** Starts a device process for the length of a test, with or without pcscd, in place of the workstation's own. */
export async function usbTokens(t, transport: Transport = 'pcsc') {
  await sh('systemctl stop pulse-token');
  await (transport === 'ccid' ? stopPcscd() : startPcscd());
  const tokens = startTokens();
  t.teardown(async () => (await tokens.close(), await startPcscd()));
  return tokens;
}

export function usbRig(tokens: Tokens, transport: Transport): Rig {
  let last: SimulatedToken | undefined;
  return {
    transport,
    briefMs: 3000,
    async open(sim) {
      if (sim !== last) await until('the last token to go', async () => (await tokens.list()).length === 0);
      return tokens.open(await plugIn(tokens, (last = sim)));
    },
  };
}
