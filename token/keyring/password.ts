/**
 * The password of a person's keyring, which is derived from a secret that only their token can give. It depends on
 * nothing else, so it is the same on every workstation. Keyrings are encrypted with it: these steps must never change.
 */
import { createHash, hkdfSync } from 'node:crypto';

const LABEL = 'PULSE keyring v1';
/** Crockford's base 32, which has no i, l, o or u. After a token is lost, a person has to type the password once. */
const ALPHABET = '0123456789abcdefghjkmnpqrstvwxyz';
const LETTERS = 30;

/** What the token is given. */
export const KEYRING_SALT = createHash('sha256').update(LABEL).digest();

/** 150 bits, as six groups of five letters. */
export function keyringPassword(secret: Uint8Array): string {
  const bytes = new Uint8Array(hkdfSync('sha256', secret, KEYRING_SALT, LABEL, LETTERS));
  const letters = Array.from(bytes, (byte) => ALPHABET.charAt(byte % ALPHABET.length)).join('');
  return letters.replace(/.{5}(?!$)/g, '$&-');
}
