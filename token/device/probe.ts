import { twiceIfLost } from './deadline.js';
import { asTokenError, type TokenError } from './errors.js';
import type { Device, Token, Tokens, Wait } from './token.js';

/** An open token with what it stores, which the receiver must close; or the reason that a device gave none. */
export type Probed =
  | { device: Device; token: Token; stored: Uint8Array | undefined; error?: undefined }
  | { device: Device; token?: undefined; stored?: undefined; error: TokenError };

/**
 * Opens and reads every attached device at once and yields each as it answers, so that a silent one delays no
 * other. It spends no try. Leaving the loop early abandons and closes the tokens not yet yielded.
 */
export async function* probe(tokens: Tokens, wait: Wait = {}): AsyncGenerator<Probed, void> {
  const abandon = new AbortController();
  const signal = wait.signal ? AbortSignal.any([wait.signal, abandon.signal]) : abandon.signal;
  const devices = await tokens.list();
  const pending = new Map(devices.map((device) => [device, probeOne(tokens, device, { ...wait, signal })]));
  try {
    while (pending.size > 0) {
      const probed = await Promise.race(pending.values());
      pending.delete(probed.device);
      yield probed;
    }
  } finally {
    abandon.abort();
    for (const late of pending.values()) void late.then(({ token }) => token?.close());
  }
}

async function probeOne(tokens: Tokens, device: Device, wait: Wait): Promise<Probed> {
  try {
    return await twiceIfLost(async () => {
      const token = await tokens.open(device.id, wait);
      try {
        return { device, token, stored: await token.read(wait) };
      } catch (error) {
        await token.close();
        throw error;
      }
    });
  } catch (error) {
    return { device, error: asTokenError(error) };
  }
}
