/** Using a private key on the card. The holder must have been verified just before. */
import { createECDH, createPublicKey, ECDH, hkdfSync, randomBytes, verify } from 'node:crypto';
import type { TokenCall } from '../deadline.js';
import { sha256 } from '../sha256.js';
import { SECRET_LENGTH } from '../token.js';
import { Ins, type Card } from './card.js';
import { Sw, type ApduReply } from './status.js';
import { tlv, valueAt } from './tlv.js';

export const P256 = 0x11;
const P384 = 0x14;
const Tag = { template: 0x7c, challenge: 0x81, response: 0x82, point: 0x85 } as const;

export interface KeyUse {
  algorithm: number;
  input: Buffer;
}

export const signing = (message: Uint8Array): KeyUse => ({
  algorithm: P256,
  input: tlv(Tag.challenge, sha256(message)),
});

export function useKey(card: Card, call: TokenCall, slot: number, { algorithm, input }: KeyUse): Promise<ApduReply> {
  return card.send(call, [Ins.authenticate, algorithm, slot], tlv(Tag.template, tlv(Tag.response), input));
}

export const resultOf = (data: Buffer): Buffer => valueAt(data, Tag.template, Tag.response);

/** A harmless use for each kind of key that SP 800-78 allows. Whatever key a slot holds, one of them works. */
export function usesOfEveryKey(): KeyUse[] {
  const digestSizes = { [P256]: 32, [P384]: 48, 0x06: 128, 0x07: 256, 0x05: 384, 0x16: 512 };
  return [
    ...Object.entries(digestSizes).map(([id, size]) => ({
      algorithm: Number(id),
      input: tlv(Tag.challenge, Buffer.alloc(size, 1)),
    })),
    { algorithm: P256, input: tlv(Tag.point, createECDH('prime256v1').generateKeys()) },
    { algorithm: P384, input: tlv(Tag.point, createECDH('secp384r1').generateKeys()) },
  ];
}

/** Whether the slot has the private half of a P-256 point. */
export async function holdsKey(card: Card, call: TokenCall, slot: number, point: Uint8Array): Promise<boolean> {
  const message = randomBytes(32);
  const { sw, data } = await useKey(card, call, slot, signing(message));
  const full = uncompressed(point);
  if (sw !== Sw.ok || !full) return false;
  const [x, y] = [full.toString('base64url', 1, 33), full.toString('base64url', 33)];
  const key = createPublicKey({ key: { kty: 'EC', crv: 'P-256', x, y }, format: 'jwk' });
  return verify('sha256', message, key, resultOf(data));
}

/**
 * ECDH with a point that is hashed from the salt. Nobody knows that point's discrete logarithm, so the public key does
 * not give the result away. Whatever was sealed with a secret depends on these steps, so they must never change.
 */
export async function deriveSecret(
  card: Card,
  call: TokenCall,
  slot: number,
  salt: Uint8Array,
): Promise<Buffer | undefined> {
  const { sw, data } = await useKey(card, call, slot, { algorithm: P256, input: tlv(Tag.point, pointOfSalt(salt)) });
  // SP 800-73 does not allow key agreement in slots 9A and 9C, and some cards hold to that.
  if (sw !== Sw.ok) return undefined;
  return Buffer.from(hkdfSync('sha256', resultOf(data), salt, 'PULSE secret v1', SECRET_LENGTH));
}

/** The first hash of the salt and a counter that is the X of a point on P-256. Half of all are, and a salt is public. */
function pointOfSalt(salt: Uint8Array): Buffer {
  for (let counter = 0; ; counter++) {
    const x = sha256(Buffer.concat([Buffer.from('PULSE secret point v1\0'), salt, Buffer.of(counter)]));
    const point = uncompressed(Buffer.of(2, ...x));
    if (point) return point;
  }
}

function uncompressed(point: Uint8Array): Buffer | undefined {
  try {
    return point.length > 1
      ? (ECDH.convertKey(point, 'prime256v1', undefined, undefined, 'uncompressed') as Buffer)
      : undefined;
  } catch {
    return undefined;
  }
}
