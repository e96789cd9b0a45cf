import {
  loginChallenge,
  packWallet,
  type Signer,
  TrustError,
  verifySignature,
  type Wallet,
} from '../../policy-schema/index.js';
import { hasCode, type Verification } from '../device/index.js';
import type { EnrolledToken } from './attached.js';
import { withManagementHint } from './errors.js';
import type { DeskSession } from './session.js';
import { atSensor, requireSecret } from './ui.js';

/** One fewer than a sensor allows, so that a single operation cannot lock a sensor that had all its tries. */
const ATTEMPTS = 2;

/** An enrolled token whose holder is present to verify each use: by finger, or by PIN if it has no sensor. */
export class HeldToken {
  #hasSensor: boolean | undefined;

  /** Unless `pin` is given, it is asked for when first needed, as a secret of kind `pinKind`. */
  constructor(
    private readonly session: DeskSession,
    readonly attached: EnrolledToken,
    private readonly pinKind: 'pin' | 'signer-pin' = 'pin',
    private pin?: string,
  ) {}

  /** `purpose`, here and below, completes "touch the sensor …". */
  signer(purpose: string): Signer {
    const { token, wallet } = this.attached;
    return { key: wallet.key, sign: async (message) => token.sign(message, await this.#verification(purpose)) };
  }

  /** A wallet can be copied to any token, so the token must sign a challenge to show that it has the wallet's key. */
  async provePossession(purpose: string): Promise<void> {
    const { user, key } = this.attached.wallet;
    const challenge = loginChallenge(user);
    const signature = await this.signer(purpose).sign(challenge);
    try {
      verifySignature(key, challenge, signature);
    } catch (cause) {
      if (!(cause instanceof TrustError) || cause.code !== 'bad-signature') throw cause;
      throw new TrustError('wrong-token', `this token does not hold ${user}'s key, and nothing was written`, { cause });
    }
  }

  /** Lets an operation refuse what would not fit before it asks anyone for a finger. */
  checkRoom(change: Partial<Wallet>): Promise<void> {
    const { token, wallet } = this.attached;
    return token.checkRoom(packWallet({ ...wallet, ...change }), { signal: this.session.ui.signal });
  }

  /** The device checks the room and reads the wallet back. Straight after a signature, it needs no second touch. */
  async write(change: Partial<Wallet> = {}): Promise<void> {
    const { token, wallet } = this.attached;
    const bytes = packWallet({ ...wallet, ...change });
    const how = { ...(await this.#verification('to allow the write')), managementKey: this.session.managementKey };
    await token
      .write(bytes, how)
      .catch(async (error: unknown) => {
        if (!hasCode(error, 'pin-needed')) throw error;
        this.session.ui.note(error.message);
        await token.write(bytes, { ...how, pin: await this.#pin() });
      })
      .catch(withManagementHint);
  }

  /** Stores a policy or an appointment, once the token has shown that it has the key. */
  async receive(change: Partial<Wallet>): Promise<void> {
    await this.provePossession('to receive it');
    await this.write(change);
    this.session.ui.note(`Written to ${this.attached.wallet.user}'s token, read back and verified`);
  }

  /** A PIN verifies the holder only on a token without a sensor, never in place of a finger. */
  async #verification(purpose: string): Promise<Verification> {
    const { token, wallet } = this.attached;
    const wait = atSensor(this.session.ui, wallet.user, purpose, token.device);
    this.#hasSensor ??= (await token.info({ signal: wait.signal })).sensor !== undefined;
    if (this.#hasSensor) return { ...wait, attempts: ATTEMPTS };
    return { ...wait, pin: await this.#pin() };
  }

  async #pin(): Promise<string> {
    const name = `PIN of ${this.attached.wallet.user}'s token`;
    return (this.pin ??= await requireSecret(this.session.ui, { kind: this.pinKind, name }));
  }
}
