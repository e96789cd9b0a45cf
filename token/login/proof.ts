/** Has a token verify its holder and sign a fresh challenge, and checks the answer outside the device process. */
import { loginChallenge, TrustError, verifySignature, type Signature } from '../../policy-schema/index.js';
import { TokenError, type Token } from '../device/index.js';
import { Refusal } from './refusal.js';
import type { Found } from './search.js';
import type { Caller } from './server.js';

const TOUCH_TIMEOUT_MS = 30_000;

/** One finger a login, so that a stranger's single attempt cannot use up all the holder's tries. */
export async function prove({ token, wallet }: Found, caller: Caller, pin?: string): Promise<void> {
  const challenge = loginChallenge(wallet.user);
  const signature = await sign(token, challenge, caller, pin);
  try {
    verifySignature(wallet.key, challenge, signature);
  } catch (error) {
    if (!(error instanceof TrustError) || error.code !== 'bad-signature') throw error;
    const causes = 'it was replayed, or this token is a copy of another. See a security officer.';
    throw new Refusal('no-proof', `The token's signature is not for this login: ${causes}`);
  }
}

async function sign(token: Token, challenge: Uint8Array, caller: Caller, pin?: string): Promise<Signature> {
  let prompted = false;
  try {
    return await token.sign(challenge, {
      pin,
      signal: caller.signal,
      timeoutMs: TOUCH_TIMEOUT_MS,
      onProgress: ({ step }) => {
        if (step !== 'touch' || prompted) return;
        prompted = true;
        caller.tell(pin === undefined ? 'Touch the sensor' : 'Touch your token');
      },
    });
  } catch (error) {
    if (!(error instanceof TokenError) || error.code !== 'no-match') throw error;
    const left = error.facts.triesLeft;
    if (left === 0) throw new TokenError('sensor-blocked');
    const tries = left === undefined ? '' : `, ${left} ${left === 1 ? 'try' : 'tries'} left`;
    throw new Refusal('no-match', `No match${tries}`);
  }
}
