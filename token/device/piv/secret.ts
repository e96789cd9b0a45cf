/**
 * A secret from a PIV key: ECDH with a point that is hashed from the salt. Nobody knows that point's discrete
 * logarithm, so the public key does not give the result away. Whatever was sealed with a secret depends on these steps
 * and their labels, so they must never change.
 */
import { ECDH, hkdfSync } from 'node:crypto';
import { sha256 } from '../sha256.js';
import { SECRET_LENGTH } from '../token.js';

/** The first hash of the salt and a counter that is the X of a point on P-256. Half of all are, and a salt is public. */
export function pointOfSalt(salt: Uint8Array): Buffer {
  for (let counter = 0; ; counter++) {
    const x = sha256(Buffer.concat([Buffer.from('PULSE secret point v1\0'), salt, Buffer.of(counter)]));
    try {
      return ECDH.convertKey(Buffer.of(2, ...x), 'prime256v1', undefined, undefined, 'uncompressed') as Buffer;
    } catch {
      // No point has this X.
    }
  }
}

export function secretOf(sharedX: Uint8Array, salt: Uint8Array): Buffer {
  return Buffer.from(hkdfSync('sha256', sharedX, salt, 'PULSE secret v1', SECRET_LENGTH));
}
