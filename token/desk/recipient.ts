/** Whom something is issued to: a token on the desk, a request from elsewhere, or a user on record. */
import { deflateRawSync } from 'node:zlib';
import {
  keyId,
  openWallet,
  packWallet,
  type PublicKey,
  type RequestClaims,
  TrustError,
  verifyRequest,
  type Wallet,
} from '../../policy-schema/index.js';
import { TokenError } from '../device/index.js';
import { tokenOf } from './choose.js';
import { attest, needsAttestation } from './enrol.js';
import { DeskError } from './errors.js';
import { readSigned } from './files.js';
import { isVouchedFor, liveKeysOf } from './history.js';
import { Holder } from './holder.js';
import type { Sitting } from './sitting.js';

export interface Recipient {
  readonly user: string;
  readonly key?: PublicKey;
  /** What their token holds now, where that is known. */
  readonly wallet?: Wallet;
  /** Present when their token is plugged in here. */
  readonly holder?: Holder;
  checkRoom?(change: Partial<Wallet>): Promise<void> | void;
}

export type KeyedRecipient = Recipient & { readonly key: PublicKey };

export interface Introduction {
  /** The id of a new key, as the officer heard it from its holder. */
  keyId?: string;
  unattested?: boolean;
}

export async function present(sitting: Sitting, user: string, options: Introduction): Promise<KeyedRecipient> {
  const { desk } = sitting;
  const { site } = desk.trust;
  const holder = new Holder(sitting, await tokenOf(sitting, user));
  const { wallet } = holder.held;
  // A token attests its key only as it makes it, so one that was enrolled elsewhere cannot be checked now.
  const unchecked = options.unattested && !needsAttestation(site, options);
  if (!unchecked && !isVouchedFor(desk, wallet)) {
    const hint = 'Use the desk that enrolled it, or the request that it made then, or enrol it again here.';
    throw new DeskError('unknown-key', `nothing shows that key ${keyId(wallet.key)} was enrolled for ${user}`, hint);
  }
  return { user, key: wallet.key, wallet, holder, checkRoom: (change) => holder.checkRoom(change) };
}

/** Anyone can make a request in any name, so a key that is new to the desk must be confirmed by another way. */
async function introduce(sitting: Sitting, request: RequestClaims, options: Introduction): Promise<void> {
  const { user, key, attestation } = request;
  const { site } = sitting.desk.trust;
  if (options.keyId === undefined) {
    const hint = `Have ${user} read you the key id from \`pulse-token info\`, by a way that you trust, and give it with --key-id.`;
    throw new DeskError('unknown-key', `the request is for a key that this desk does not know as ${user}'s`, hint);
  }
  const maker = needsAttestation(site, options)
    ? await attest(site, attestation ?? { format: 'none' }, key)
    : undefined;
  sitting.desk.records.add({ kind: 'enrolment', user, key, maker });
}

export async function requesting(sitting: Sitting, file: string, options: Introduction): Promise<KeyedRecipient> {
  const request = verifyRequest(readSigned(file));
  const { user, key, room, deflates } = request;
  const wallet = { ...openWallet(request.wallet), user, key };
  if (options.keyId !== undefined && options.keyId !== keyId(key)) {
    throw new TrustError(
      'wrong-token',
      'the request is not for the key with that id, and may have been exchanged on its way',
    );
  }
  if (!isVouchedFor(sitting.desk, wallet)) await introduce(sitting, request, options);

  function checkRoom(change: Partial<Wallet>): void {
    const packed = packWallet({ ...wallet, ...change });
    const needed = (deflates ? deflateRawSync(packed) : packed).length;
    if (needed > room) throw new TokenError('too-large', { needed, capacity: room });
  }
  return { user, key, wallet, checkRoom };
}

export function onRecord({ desk }: Sitting, user: string, id: string | undefined): KeyedRecipient {
  const [key, ...others] = liveKeysOf(desk, user).filter((known) => id === undefined || keyId(known) === id);
  if (!key) throw new DeskError('not-found', `this desk knows no ${id ? 'such' : 'valid'} token of ${user}'s`);
  if (others.length > 0) {
    const ids = [key, ...others].map(keyId).join(', ');
    throw new DeskError('several-tokens', `${user} has several tokens: ${ids}`, 'Choose one with --key-id.');
  }
  return { user, key };
}
