/** Has a token verify its holder and sign a fresh challenge. The signature is checked outside the device process. */
import { loginChallenge, TrustError, verifySignature } from '../../policy-schema/index.js';
import type { PublicKey, Signature, Wallet } from '../../policy-schema/index.js';
import { TokenError, type Token, type TokenSignature, type Verification } from '../device/index.js';
import type { PamCaller } from './pam-protocol.js';
import { Refusal, type RefusalCode } from './refusal.js';

const TOUCH_TIMEOUT_MS = 30_000;
const RECENT_CHALLENGES = 16;

type ChallengeOptions = Pick<Verification, 'pin' | 'secretSalt'>;

export class Challenger {
  /** Used only to report a replay as one. What defeats a replay is that each challenge is fresh. */
  readonly #recent: Uint8Array[] = [];

  /**
   * Allows one finger, so that a stranger cannot use up all the holder's tries in a single login. Returns the secret for
   * `secretSalt`, if the token gives one.
   */
  async challenge(
    token: Token,
    { user, key }: Wallet,
    caller: PamCaller,
    how: ChallengeOptions,
  ): Promise<Uint8Array | undefined> {
    const challenge = loginChallenge(user);
    const signature = await sign(token, challenge, caller, how);
    if (isSigned(challenge, key, signature)) {
      if (this.#recent.push(challenge) > RECENT_CHALLENGES) this.#recent.shift();
      return signature.secret;
    }
    const refuse = (code: RefusalCode, cause: string): Refusal =>
      new Refusal(code, `The token's signature is not for this login: ${cause}. See a security officer.`);
    throw this.#recent.some((earlier) => isSigned(earlier, key, signature))
      ? refuse('replayed', 'it was replayed from an earlier one')
      : refuse('no-proof', 'this token is a copy of another, or replays a signature from elsewhere');
  }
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

async function sign(
  token: Token,
  challenge: Uint8Array,
  caller: PamCaller,
  how: ChallengeOptions,
): Promise<TokenSignature> {
  let prompted = false;
  try {
    return await token.sign(challenge, {
      ...how,
      signal: caller.signal,
      timeoutMs: TOUCH_TIMEOUT_MS,
      onProgress: ({ step }) => {
        if (step !== 'touch' || prompted) return;
        prompted = true;
        caller.tell(how.pin === undefined ? 'Touch the sensor' : 'Touch your token');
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
