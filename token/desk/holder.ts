/** Asking a token's holder for a finger, or a PIN where there is no sensor, and writing to their token. */
import {
  loginChallenge,
  packWallet,
  type Signer,
  TrustError,
  verifySignature,
  type Wallet,
} from '../../policy-schema/index.js';
import type { Progress, Verification } from '../device/index.js';
import type { Enrolled } from './choose.js';
import { DeskError } from './errors.js';
import type { Sitting } from './sitting.js';
import { count } from './terminal.js';

/** One fewer than a sensor allows, so that a single command does not lock a fresh one. */
const ATTEMPTS = 2;

export function showProgress({ terminal }: Sitting, user: string, purpose: string): (progress: Progress) => void {
  return (progress) => {
    if (progress.step === 'touch') terminal.say(`${user}: touch the sensor ${purpose}`);
    else if (progress.step === 'no-match') terminal.say(`No match, ${count(progress.triesLeft, 'try', 'tries')} left`);
    else if (progress.problem) terminal.say(`  That sample was no good (${progress.problem}); try again`);
    else terminal.say(progress.remaining > 0 ? `  Good; ${progress.remaining} more to go` : '  The finger is enrolled');
  };
}

/** The person at a token. A PIN is asked for at most once. */
export class Holder {
  #pin: string | undefined;
  #hasSensor: boolean | undefined;

  constructor(
    private readonly sitting: Sitting,
    readonly held: Enrolled,
    private readonly source: { pin?: string; pinFile?: string } = { pinFile: sitting.settings.pinFile },
  ) {
    this.#pin = source.pin;
  }

  /** A PIN is used only on a token without a sensor, never in place of a finger. */
  async #verification(purpose: string): Promise<Verification> {
    const { sitting, held } = this;
    const wait = { ...sitting.wait, onProgress: showProgress(sitting, held.wallet.user, purpose) };
    this.#hasSensor ??= (await held.token.info(sitting.wait)).sensor !== undefined;
    if (this.#hasSensor) return { ...wait, attempts: ATTEMPTS };
    this.#pin ??= await sitting.secret(`PIN of ${held.wallet.user}'s token`, this.source.pinFile);
    return { ...wait, pin: this.#pin };
  }

  signer(purpose: string): Signer {
    const { token, wallet } = this.held;
    return { key: wallet.key, sign: async (message) => token.sign(message, await this.#verification(purpose)) };
  }

  /** A wallet can be copied to any token, so the key that it names is believed only once it has signed. */
  async prove(purpose: string): Promise<void> {
    const { user, key } = this.held.wallet;
    const challenge = loginChallenge(user);
    const signature = await this.signer(purpose).sign(challenge);
    try {
      verifySignature(key, challenge, signature);
    } catch (cause) {
      if (!(cause instanceof TrustError) || cause.code !== 'bad-signature') throw cause;
      throw new TrustError('wrong-token', `this token does not hold ${user}'s key, and nothing was written`, { cause });
    }
  }

  checkRoom(change: Partial<Wallet>): Promise<void> {
    return this.held.token.checkRoom(packWallet({ ...this.held.wallet, ...change }), this.sitting.wait);
  }

  /** Straight after a signature, this costs no second touch. */
  async write(change: Partial<Wallet>): Promise<void> {
    const { token, wallet } = this.held;
    const packed = packWallet({ ...wallet, ...change });
    await token.write(packed, await this.#verification('to allow the write'));
    if (Buffer.compare((await token.read(this.sitting.wait)) ?? Buffer.of(), packed) !== 0) {
      throw new DeskError('read-back', 'the token does not hold what was just written to it', 'Try again.');
    }
  }

  async receive(change: Partial<Wallet>): Promise<void> {
    await this.checkRoom(change);
    await this.prove('to receive it');
    await this.write(change);
    this.sitting.terminal.say(`Written to ${this.held.wallet.user}'s token, read back and verified`);
  }
}
