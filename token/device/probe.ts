import { retryIfUnavailable } from './deadline.js';
import { asTokenError, type TokenError } from './errors.js';
import type { Device, Token, Tokens, Wait } from './token.js';

/** An open token, which the receiver must close, with its stored bytes; or the error from opening or reading it. */
export type Probed =
  | { device: Device; token: Token; stored: Uint8Array | undefined; error?: undefined }
  | { device: Device; token?: undefined; stored?: undefined; error: TokenError };

/**
 * Opens and reads all attached devices in parallel and yields each as it answers, so that a silent one delays no other.
 * It uses up no finger or PIN tries. Leaving the loop early closes the tokens that were not yet yielded.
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
    return await retryIfUnavailable(async () => {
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
