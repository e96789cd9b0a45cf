import {
  loginChallenge,
  packWallet,
  type Signer,
  TrustError,
  verifySignature,
  type Wallet,
} from '../../policy-schema/index.js';
import type { Verification } from '../device/index.js';
import type { EnrolledToken } from './attached.js';
import { atSensor, type DeskUi, requireSecret } from './ui.js';

/** One fewer than a sensor allows, so that a single operation cannot lock a sensor that had all its tries. */
const ATTEMPTS = 2;

/** An enrolled token whose holder is present to verify each use: by finger, or by PIN if it has no sensor. */
export class HeldToken {
  #hasSensor: boolean | undefined;

  /** Unless `pin` is given, it is asked for when first needed, as a secret of kind `pinKind`. */
  constructor(
    private readonly ui: DeskUi,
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
    return token.checkRoom(packWallet({ ...wallet, ...change }), { signal: this.ui.signal });
  }

  /** The device checks the room and reads the wallet back. Straight after a signature, it needs no second touch. */
  async write(change: Partial<Wallet> = {}): Promise<void> {
    const { token, wallet } = this.attached;
    await token.write(packWallet({ ...wallet, ...change }), await this.#verification('to allow the write'));
  }

  /** Stores a policy or an appointment, once the token has shown that it has the key. */
  async receive(change: Partial<Wallet>): Promise<void> {
    await this.provePossession('to receive it');
    await this.write(change);
    this.ui.note(`Written to ${this.attached.wallet.user}'s token, read back and verified`);
  }

  /** A PIN is used only on a token without a sensor, never in place of a finger. */
  async #verification(purpose: string): Promise<Verification> {
    const { token, wallet } = this.attached;
    const wait = atSensor(this.ui, wallet.user, purpose);
    this.#hasSensor ??= (await token.info({ signal: wait.signal })).sensor !== undefined;
    if (this.#hasSensor) return { ...wait, attempts: ATTEMPTS };
    this.pin ??= await requireSecret(this.ui, { kind: this.pinKind, name: `PIN of ${wallet.user}'s token` });
    return { ...wait, pin: this.pin };
  }
}
