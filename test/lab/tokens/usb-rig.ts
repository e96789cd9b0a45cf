// Simulated tokens on the guest's USB stack. They run in this process, which spares starting one for each plug.
import type { SimulatedToken } from '../../../firmware-sim/index.js';
import { serveUsbip } from '../../../firmware-sim/usb/server.js';
import { attach, awaitGone } from '../../../firmware-sim/usb/vhci.js';
import { startTokens, type Tokens, type Transport } from '../../../token/device/index.js';
import { sh, until } from '../../support/process.js';
import type { Rig } from '../../support/token-rig.js';

const ports = new WeakMap<SimulatedToken, string>();

/** Returns the device's id as soon as it is listed, which may be before udev and pcscd are done with it. */
export async function plugIn(tokens: Tokens, sim: SimulatedToken) {
  if (!ports.has(sim)) {
    sim.plug();
    ports.set(sim, await attach(await serveUsbip(sim, 0)));
    sim.once('unplug', () => ports.delete(sim));
  }
  const listed = async () => (await tokens.list()).find(({ serial }) => serial === `${sim.state.serial}`);
  return (await until('the token to be listed', listed)).id;
}

export async function pullOut(sim: SimulatedToken) {
  const port = ports.get(sim);
  sim.unplug();
  if (port) await awaitGone(port);
}

export const startPcscd = () => sh('systemctl reset-failed pcscd pcscd.socket; systemctl start pcscd.socket pcscd');
export const stopPcscd = () => sh('systemctl stop pcscd.socket pcscd');

/** Starts the device process for the length of a test, with or without pcscd. */
export async function usbTokens(t, transport: Transport = 'pcsc') {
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
