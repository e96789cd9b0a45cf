// Runs the real protocol code against simulated tokens in this process, with no USB between them.
import { createState, SimulatedToken, type TokenOptions, type TokenState } from '../../firmware-sim/index.js';
import { describe } from '../../firmware-sim/usb/descriptors.js';
import { RELYING_PARTY } from '../../policy-schema/index.js';
import { CompositeToken, type AppletOpeners } from '../../token/device/composite.js';
import { abortable } from '../../token/device/deadline.js';
import type { HidPort } from '../../token/device/fido2/ctaphid.js';
import { openFido2 } from '../../token/device/fido2/fido2.js';
import { TokenError, type Token, type Transport } from '../../token/device/index.js';
import { parseDescriptors } from '../../token/device/linux/sysfs.js';
import type { CardLink } from '../../token/device/piv/card.js';
import { connectCcid, type BulkPipe } from '../../token/device/piv/ccid.js';
import { openPiv } from '../../token/device/piv/piv.js';

export const pin = '246810';
export const holder = 'alice';
const CONFIGURATION = 2;

/** Opens simulated tokens, either in this process or over the lab's USB stack. */
export interface Rig {
  transport: Transport;
  /** A timeout for tests that expect one. It is long enough for the request to reach the token. */
  briefMs: number;
  /** Plugs the token in if it is out, and opens it. */
  open(sim: SimulatedToken): Promise<Token>;
}

function onUnplug(sim: SimulatedToken) {
  let unplugged = () => {};
  const gone = new Promise<never>((_, reject) => (unplugged = () => reject(new TokenError('removed'))));
  sim.once('unplug', unplugged);
  gone.catch(() => {});
  return { gone, forget: () => void sim.off('unplug', unplugged) };
}

export function hidPort(sim: SimulatedToken): HidPort {
  const { gone, forget } = onUnplug(sim);
  let listener = (report: Buffer) => void report;
  return {
    write: async (report) => sim.hid.write(report),
    listen(onReport, onEnd) {
      sim.hid.on('report', (listener = onReport));
      gone.catch(onEnd);
    },
    close: async () => (sim.hid.off('report', listener), forget()),
  };
}

/** Whole APDUs, as PC/SC carries them. */
export function apduPort(sim: SimulatedToken): CardLink {
  const { gone, forget } = onUnplug(sim);
  return {
    transport: 'pcsc',
    transmit: (signal, apdu) => abortable(signal, Promise.race([gone, sim.card.exchange(apdu).catch(() => gone)])),
    close: async (reset) => (reset && sim.card.reset(), forget()),
  };
}

export function bulkPipe(sim: SimulatedToken): BulkPipe {
  const { gone, forget } = onUnplug(sim);
  const inbox: Buffer[] = [];
  let arrived = () => {};
  const listener = (message: Buffer) => (inbox.push(message), arrived());
  sim.ccid.on('message', listener);
  const [{ maxApdu, voltages }] = parseDescriptors(describe(sim.state, CONFIGURATION, 0)).ccid;
  return {
    maxApdu,
    voltages,
    write: async (message) => (sim.plugged ? sim.ccid.write(message) : gone),
    async read() {
      if (inbox.length === 0) await Promise.race([gone, new Promise<void>((resolve) => (arrived = resolve))]);
      return inbox.shift();
    },
    abort: async () => {},
    close: async () => (sim.ccid.off('message', listener), forget()),
  };
}

/** The token with every application that it has. */
export function openInProcess(sim: SimulatedToken, card: 'pcsc' | 'ccid' = 'ccid', id = 'sim'): Token {
  const openers: AppletOpeners = {};
  if (sim.hid) openers.fido2 = (call) => openFido2(call, hidPort(sim), RELYING_PARTY);
  if (sim.card) {
    openers.piv = async (call) =>
      openPiv(
        call,
        async (signal) => (card === 'pcsc' ? apduPort(sim) : connectCcid(signal, bulkPipe(sim))),
        !!sim.hid,
      );
  }
  return new CompositeToken({ id, name: 'Simulated token', serial: `${sim.state.serial}` }, openers);
}

export const inProcessRigs = (['hid', 'pcsc', 'ccid'] as const).map((transport): Rig => ({
  transport,
  briefMs: 400,
  open: async (sim) => (sim.plug(), openInProcess(sim, transport === 'pcsc' ? 'pcsc' : 'ccid')),
}));

/** A token with the holder's finger on its sensor. */
export function touched(state: TokenState) {
  const sim = new SimulatedToken(structuredClone(state));
  sim.setFingers(holder);
  return sim;
}

/** A token for that transport with a PIN and a finger, but no key. */
export function blank(transport: Transport, options: TokenOptions = {}) {
  const fingers = options.sensor === false ? [] : [holder];
  return touched(createState({ applications: transport === 'hid' ? 'fido2' : 'piv', pin, fingers, ...options }));
}

/** Makes the key and stores `bytes`. */
export async function enrol(sim: SimulatedToken, bytes: Uint8Array) {
  const token = openInProcess(sim);
  const { publicKey } = await token.createKey({ pin, label: holder });
  await token.write(bytes);
  await token.close();
  return { sim, publicKey };
}

/** What a call fails with, as `code` and facts together. */
export async function failure(call: Promise<unknown>) {
  try {
    await call;
    return { code: 'no failure' };
  } catch (error) {
    if (!(error instanceof TokenError)) throw error;
    return { code: error.code, ...error.facts };
  }
}

export const codeOf = async (call: Promise<unknown>) => (await failure(call)).code;
