/** Inspecting tokens, and looking after their sensors and PINs. `device` is a serial number, device id or holder. */
import { TokenError } from '../device/index.js';
import { askPin, askReplacementPin } from './pins.js';
import { enrolFinger } from './provisional.js';
import type { DeskSession } from './session.js';
import { summariseToken, type TokenSummary } from './summaries.js';

/** A token that fails is listed with its problem, and does not hide the others. */
export async function listTokens({ desk, tokens, ui }: DeskSession): Promise<TokenSummary[]> {
  const trust = desk.anyTrust();
  const summaries = (await tokens.list()).map(async (found) => {
    const summary = summariseToken(found, trust);
    try {
      return { ...summary, ...(await found.token?.info({ signal: ui.signal })) };
    } catch (error) {
      if (!(error instanceof TokenError) || error.code === 'cancelled') throw error;
      return { ...summary, problem: error.message };
    }
  });
  return Promise.all(summaries);
}

export async function inspectToken({ desk, tokens, ui }: DeskSession, device?: string): Promise<TokenSummary> {
  const found = await tokens.only(device);
  const info = await found.token.info({ signal: ui.signal });
  return { ...summariseToken(found, found.wallet && desk.anyTrust()), ...info };
}

export async function unblockSensor({ tokens, ui }: DeskSession, device?: string): Promise<void> {
  const { token } = await tokens.only(device);
  if (!(await token.info({ signal: ui.signal })).sensor) throw new TokenError('no-sensor');
  await token.unblock({ signal: ui.signal, pin: await askPin(ui) });
  ui.note('The sensor has all its tries again');
}

export async function addFinger({ tokens, ui }: DeskSession, device?: string): Promise<void> {
  const { token, wallet } = await tokens.only(device);
  await enrolFinger(ui, token, wallet?.user ?? 'holder', await askPin(ui));
}

export async function changePin({ tokens, ui }: DeskSession, device?: string): Promise<void> {
  const { token } = await tokens.only(device);
  const current = await askPin(ui);
  const pin = await askReplacementPin(ui);
  await token.setPin(pin, { signal: ui.signal, current });
  ui.note('The PIN is changed');
}
