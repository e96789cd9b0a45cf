/** Has a token verify its holder and sign a fresh challenge, and checks the answer outside the device process. */
import {
  loginChallenge,
  TrustError,
  verifySignature,
  type PublicKey,
  type Signature,
} from '../../policy-schema/index.js';
import { TokenError, type Token } from '../device/index.js';
import { Refusal, type RefusalCode } from './refusal.js';
import type { Found } from './token-finder.js';
import type { Caller } from './pam-server.js';

const TOUCH_TIMEOUT_MS = 30_000;

/** How many answered challenges are kept, by which to know a replay when it comes. */
const REMEMBERED = 16;

/**
 * One finger a login, so that a stranger's single attempt cannot use up all the holder's tries. `answered` is the
 * service's list of recent challenges: it only names the cause of a refusal, and is no part of the defence.
 */
export async function prove(
  { token, wallet }: Found,
  caller: Caller,
  answered: Uint8Array[],
  pin?: string,
): Promise<void> {
  const challenge = loginChallenge(wallet.user);
  const signature = await sign(token, challenge, caller, pin);
  if (isSigned(challenge, wallet.key, signature)) {
    if (answered.push(challenge) > REMEMBERED) answered.shift();
    return;
  }
  const refuse = (code: RefusalCode, cause: string): Refusal =>
    new Refusal(code, `The token's signature is not for this login: ${cause}. See a security officer.`);
  throw answered.some((earlier) => isSigned(earlier, wallet.key, signature))
    ? refuse('replayed', 'it was replayed from an earlier one')
    : refuse('no-proof', 'this token is a copy of another, or replays a signature from elsewhere');
}

function isSigned(challenge: Uint8Array, key: PublicKey, signature: Signature): boolean {
  try {
    verifySignature(key, challenge, signature);
    return true;
  } catch (error) {
    if (error instanceof TrustError && error.code === 'bad-signature') return false;
    throw error;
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
