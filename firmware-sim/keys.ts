import { createECDH, createPrivateKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { bytes } from './bytes.js';

/** A private key as the state file holds it. */
export type Key = JsonWebKey;

export const curves = {
  'P-256': { name: 'prime256v1', size: 32 },
  'P-384': { name: 'secp384r1', size: 48 },
};
export type Curve = keyof typeof curves;

/** A fresh key, or the one with the given secret scalar. */
export function ecKey(crv: Curve = 'P-256', secret?: Buffer): Key {
  const { name, size } = curves[crv];
  const ecdh = createECDH(name);
  if (secret) ecdh.setPrivateKey(secret);
  else ecdh.generateKeys();
  const [x, y] = [1, 1 + size].map((at) => ecdh.getPublicKey().toString('base64url', at, at + size));
  const d = bytes(Buffer.alloc(size), ecdh.getPrivateKey()).subarray(-size).toString('base64url');
  return { kty: 'EC', crv, x, y, d };
}

export function keyPart(key: Key, name: 'x' | 'y' | 'd' | 'n' | 'e'): Buffer {
  return Buffer.from(key[name] ?? '', 'base64url');
}

export function keyObject(key: Key): KeyObject {
  return createPrivateKey({ key, format: 'jwk' });
}

/** The X coordinate of the shared point, or undefined when the peer's point is not on the curve. */
export function agree(key: Key, point: Buffer): Buffer | undefined {
  const ecdh = createECDH(curves[key.crv as Curve].name);
  ecdh.setPrivateKey(keyPart(key, 'd'));
  try {
    return ecdh.computeSecret(point);
  } catch {
    return undefined;
  }
}
