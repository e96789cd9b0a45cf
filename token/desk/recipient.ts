/** The four ways to name whom a policy or an appointment is issued to. Each checks that the key is that user's. */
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
import { checkAttestation } from './attestation.js';
import { DeskError } from './errors.js';
import type { Desk } from './folder.js';
import { HeldToken } from './held-token.js';
import { isKnownKey, isLoaner, unrevokedKeysOf } from './lookup.js';
import { requiredMakers } from './makers.js';
import type { DeskSession } from './session.js';

export interface Recipient {
  readonly user: string;
  readonly key?: PublicKey;
  /** What their token holds now, if that is known. */
  readonly wallet?: Wallet;
  /** Their token, if it is plugged in here. */
  readonly held?: HeldToken;
  /** Throws `too-large` if their token could not store the change. */
  checkRoom?(change: Partial<Wallet>): Promise<void> | void;
}

export type KeyedRecipient = Recipient & { readonly key: PublicKey };

function checkNotLent(desk: Desk, wallet: Wallet): void {
  if (!isLoaner(desk, wallet)) return;
  throw new DeskError(
    'not-permitted',
    `that token is only lent to ${wallet.user}`,
    'To make it theirs, enrol it again.',
  );
}

export async function recipientByToken(
  session: DeskSession,
  user: string,
  { device, unattested }: { device?: string; unattested?: boolean } = {},
): Promise<KeyedRecipient> {
  const { desk, tokens } = session;
  const { site } = desk.trust;
  const held = new HeldToken(session, await tokens.ofUser(user, device));
  const { wallet } = held.attached;
  checkNotLent(desk, wallet);
  // A token attests its key only while making it, so a key that was enrolled elsewhere cannot be checked now.
  const unchecked = unattested && !requiredMakers(site, unattested);
  if (!unchecked && !isKnownKey(desk, wallet)) {
    const hint = 'Use the desk that enrolled it, or the request that it made then, or enrol it again here.';
    throw new DeskError('unknown-key', `nothing shows that key ${keyId(wallet.key)} was enrolled for ${user}`, hint);
  }
  return heldRecipient(held);
}

export function heldRecipient(held: HeldToken): KeyedRecipient {
  const { wallet } = held.attached;
  return { user: wallet.user, key: wallet.key, wallet, held, checkRoom: (change) => held.checkRoom(change) };
}

interface NewKeyOptions {
  /** The id of the key, as the officer heard it from its holder. */
  readonly keyId?: string;
  readonly unattested?: boolean;
}

export async function recipientByRequest(
  desk: Desk,
  signedRequest: Uint8Array,
  options: NewKeyOptions = {},
): Promise<KeyedRecipient> {
  const request = verifyRequest(signedRequest);
  const { user, key, room, deflates } = request;
  const wallet = { ...openWallet(request.wallet), user, key };
  if (options.keyId !== undefined && options.keyId !== keyId(key)) {
    const message = 'the request is not for the key with that id, and may have been exchanged on its way';
    throw new TrustError('wrong-token', message);
  }
  checkNotLent(desk, wallet);
  if (!isKnownKey(desk, wallet)) await recordNewKey(desk, request, options);

  // The token is not here to ask, so the size is compared with the room that its request states.
  function checkRoom(change: Partial<Wallet>): void {
    const packed = packWallet({ ...wallet, ...change });
    const needed = (deflates ? deflateRawSync(packed) : packed).length;
    if (needed > room) throw new TokenError('too-large', { needed, capacity: room });
  }
  return { user, key, wallet, checkRoom };
}

/** Anyone can make a request in any name, so the id of a key that is new to the desk must be confirmed out of band. */
async function recordNewKey(
  desk: Desk,
  { user, key, attestation }: RequestClaims,
  options: NewKeyOptions,
): Promise<void> {
  if (options.keyId === undefined) {
    const hint = `Have ${user} read you the key id from \`pulse-token info\`, by a way that you trust, and give it with --key-id.`;
    throw new DeskError('unknown-key', `the request is for a key that this desk does not know as ${user}'s`, hint);
  }
  const makers = requiredMakers(desk.trust.site, options.unattested);
  const maker = makers && (await checkAttestation(attestation ?? { format: 'none' }, key, makers));
  desk.records.add({ kind: 'enrolment', user, key, maker });
}

/** `id` chooses among the keys of a user who has several tokens. */
export function recipientOnRecord(desk: Desk, user: string, id?: string): KeyedRecipient {
  const [key, ...others] = unrevokedKeysOf(desk, user).filter((known) => id === undefined || keyId(known) === id);
  if (!key) throw new DeskError('not-found', `this desk knows no ${id ? 'such' : 'valid'} token of ${user}'s`);
  if (others.length > 0) {
    const ids = [key, ...others].map(keyId).join(', ');
    throw new DeskError('several-tokens', `${user} has several tokens: ${ids}`, 'Choose one with --key-id.');
  }
  return { user, key };
}

/** For a site whose users log in by password. */
export function recipientWithoutToken(desk: Desk, user: string): Recipient {
  const { organisation, directory } = desk.trust.site;
  if (directory?.login === 'password') return { user };
  const hint = 'A site allows that with `directory: { login: password }`.';
  throw new DeskError('not-permitted', `${organisation} does not allow logging in without a token`, hint);
}
