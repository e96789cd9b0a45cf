/**
 * What a token stores. The wallet is not signed, so its user and key are untrusted until a policy or a signature
 * confirms them.
 */
import { userName } from './claims.js';
import { bytes, fromCbor, malformed, optional, publicKey, record, toCbor } from './codec.js';
import { TrustError } from './error.js';
import type { PublicKey } from './keys.js';

export interface Wallet {
  readonly user: string;
  /** A token reveals its public key only when it generates it, so the key is kept here. */
  readonly key: PublicKey;
  readonly policy?: Uint8Array;
  /** An officer carries their appointment, and so can work at any desk. */
  readonly appointment?: Uint8Array;
}

const VERSION = 1;
const FIELD = "the token's data";

const fields = record<Wallet>({
  user: userName,
  key: publicKey,
  policy: optional(bytes),
  appointment: optional(bytes),
});

export function packWallet(wallet: Wallet): Uint8Array {
  const packed = toCbor([VERSION, fields.write(wallet)]);
  openWallet(packed);
  return packed;
}

export function openWallet(packed: Uint8Array): Wallet {
  const item = fromCbor(packed, FIELD);
  if (!Array.isArray(item) || item.length !== 2 || !Number.isInteger(item[0])) throw malformed(FIELD, 'a PULSE wallet');
  if (item[0] !== VERSION) {
    throw new TrustError('unsupported-version', `${FIELD} has format version ${item[0]}, which needs a newer PULSE`);
  }
  return fields.read(item[1], FIELD);
}
