/** P-256 keys, and the one check of a signature made by a key file, a PIV key or a FIDO2 credential. */
import { createHash, createPublicKey, ECDH, KeyObject, randomBytes, sign, verify } from 'node:crypto';
import { TrustError } from './error.js';
import { pemBlocks } from './pem.js';

/** A compressed P-256 point in lower-case hex, so keys compare with `===` and pass through JSON. */
export type PublicKey = string & { readonly brand: 'PublicKey' };

export interface Signature {
  /** ECDSA with SHA-256, in DER, as tokens give it. */
  readonly signature: Uint8Array;
  /** From a FIDO2 credential only, which signs this followed by the SHA-256 of the message. */
  readonly authData?: Uint8Array;
}

export interface Signer {
  readonly key: PublicKey;
  sign(message: Uint8Array): Promise<Signature>;
}

/** The FIDO2 relying party. It is not a domain name, so no web site can ask for these credentials. */
export const RELYING_PARTY = 'pulse:';

const USER_VERIFIED = 0x04;
const MIN_AUTHENTICATOR_DATA = 37;

export const sha256 = (data: Uint8Array | string): Buffer => createHash('sha256').update(data).digest();

export const RELYING_PARTY_HASH = sha256(RELYING_PARTY);

/** Takes a key object, PEM text or a SEC 1 point, and refuses whatever is not a point on P-256. */
export function toPublicKey(source: KeyObject | Uint8Array | string): PublicKey {
  try {
    const point = source instanceof Uint8Array ? source : pointOf(source);
    if (point.length !== 33 && point.length !== 65) throw new Error('wrong length');
    return ECDH.convertKey(point, 'prime256v1', undefined, 'hex', 'compressed') as PublicKey;
  } catch (cause) {
    throw new TrustError('malformed', 'the key is not a P-256 public key', { cause });
  }
}

function pointOf(source: KeyObject | string): Buffer {
  const key = source instanceof KeyObject ? source : createPublicKey(pemBlocks(source).join(''));
  const { crv, x = '', y = '' } = key.export({ format: 'jwk' });
  if (crv !== 'P-256') throw new Error('wrong curve');
  return Buffer.concat([Buffer.of(4), Buffer.from(x, 'base64url'), Buffer.from(y, 'base64url')]);
}

function toKeyObject(key: PublicKey): KeyObject {
  const point = ECDH.convertKey(key, 'prime256v1', 'hex', undefined, 'uncompressed') as Buffer;
  const [x, y] = [point.toString('base64url', 1, 33), point.toString('base64url', 33)];
  return createPublicKey({ key: { kty: 'EC', crv: 'P-256', x, y }, format: 'jwk' });
}

export function publicKeyPem(key: PublicKey): string {
  return toKeyObject(key).export({ type: 'spki', format: 'pem' }).toString();
}

/** The name by which people compare a key and lists revoke it: the first 128 bits of the point's SHA-256, in hex. */
export function keyId(key: PublicKey): string {
  return sha256(Buffer.from(key, 'hex')).toString('hex', 0, 16);
}

/**
 * Throws unless `key` signed `message`, and, for a FIDO2 credential, verified its user first.
 *
 * The key need not say which kind it is. All that a FIDO2 credential signs starts with the relying
 * party's hash, and no message of ours does, so it cannot shed the flag by posing as a plain key.
 */
export function verifySignature(key: PublicKey, message: Uint8Array, signature: Signature): void {
  if (!isSignedBy(key, message, signature)) throw new TrustError('bad-signature', 'the signature does not match');
}

/** The same, but false for another key's signature. One that this key should not have made still throws. */
export function isSignedBy(key: PublicKey, message: Uint8Array, { signature, authData }: Signature): boolean {
  const signed = authData ? Buffer.concat([authData, sha256(message)]) : message;
  if (!verify('sha256', signed, toKeyObject(key), signature)) return false;
  if (authData) checkAuthenticatorData(authData);
  return true;
}

function checkAuthenticatorData(authData: Uint8Array): void {
  const party = authData.subarray(0, RELYING_PARTY_HASH.length);
  if (authData.length < MIN_AUTHENTICATOR_DATA || !RELYING_PARTY_HASH.equals(party)) {
    throw new TrustError('bad-signature', 'the signature was made for another application');
  }
  if (!((authData[party.length] ?? 0) & USER_VERIFIED)) {
    throw new TrustError('user-not-verified', 'the token signed without verifying its user');
  }
}

/**
 * A fresh message for a token to sign at login. What is signed for an object starts with the byte 84
 * (a COSE Sig_structure) and this never does, so a login cannot yield a signature over one.
 */
export function loginChallenge(user: string): Uint8Array {
  return Buffer.concat([Buffer.from('PULSE login v1\0'), randomBytes(32), Buffer.from(user)]);
}

/** A signer whose private key is in memory, as that of a root key file is. */
export function keySigner(privateKey: KeyObject): Signer {
  return {
    key: toPublicKey(privateKey),
    sign: async (message) => ({ signature: sign('sha256', message, privateKey) }),
  };
}
