// A credential that is not discoverable takes no room on the token: its ID is the credential, sealed.
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { bytes, hex, sha256 } from '../bytes.js';
import { ecKey, keyPart } from '../keys.js';
import type { FidoState, StoredCredential } from '../state.js';

const [nonceSize, tagSize] = [12, 16];

const keyOf = ({ wrappingKey, attestation }: FidoState): Buffer => sha256(wrappingKey ?? keyPart(attestation.key, 'd'));

/** Returns the ID, in hex. */
export function wrap(fido: FidoState, { rpId, key, protection, hmacSeed = '' }: StoredCredential): string {
  const nonce = randomBytes(nonceSize);
  const cipher = createCipheriv('aes-256-gcm', keyOf(fido), nonce).setAAD(Buffer.from(rpId));
  const sealed = bytes(cipher.update(bytes(protection, keyPart(key, 'd'), hex(hmacSeed))), cipher.final());
  return bytes(nonce, sealed, cipher.getAuthTag()).toString('hex');
}

export function unwrap(fido: FidoState, rpId: string, id: string): StoredCredential | undefined {
  const sealed = hex(id);
  try {
    const decipher = createDecipheriv('aes-256-gcm', keyOf(fido), sealed.subarray(0, nonceSize), {
      authTagLength: tagSize,
    });
    decipher.setAAD(Buffer.from(rpId)).setAuthTag(sealed.subarray(-tagSize));
    const plain = bytes(decipher.update(sealed.subarray(nonceSize, -tagSize)), decipher.final());
    const [key, hmacSeed] = [ecKey('P-256', plain.subarray(1, 33)), plain.toString('hex', 33)];
    return { id, rpId, user: { id: '' }, key, discoverable: false, protection: plain.readUInt8(), hmacSeed };
  } catch {
    return undefined;
  }
}
