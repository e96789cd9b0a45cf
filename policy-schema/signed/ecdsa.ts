/** P-256 signatures between DER, which tokens give, and the 64 bytes that COSE stores. */
import { TrustError } from './error.js';

const ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

const toInteger = (bytes: Uint8Array): bigint => BigInt(`0x0${Buffer.from(bytes).toString('hex')}`);
const toBytes = (integer: bigint): Buffer => Buffer.from(integer.toString(16).padStart(64, '0'), 'hex');

/**
 * Anyone can turn a signature (r, s) into a second one, (r, -s). Keeping only the lower s leaves each
 * signed object one encoding. `der` must have been verified, which also proves it well formed.
 */
export function compactSignature(der: Uint8Array): Uint8Array {
  const rEnd = 4 + (der[3] ?? 0);
  const s = toInteger(der.subarray(rEnd + 2));
  return Buffer.concat([toBytes(toInteger(der.subarray(4, rEnd))), toBytes(s > ORDER / 2n ? ORDER - s : s)]);
}

export function derSignature(compact: Uint8Array): Uint8Array {
  const [r, s] = [compact.subarray(0, 32), compact.subarray(32)];
  if (compact.length !== 64 || toInteger(s) > ORDER / 2n) {
    throw new TrustError('malformed', 'the signature is not in its canonical form');
  }
  const body = Buffer.concat([derInteger(r), derInteger(s)]);
  return Buffer.concat([Buffer.of(0x30, body.length), body]);
}

function derInteger(bytes: Uint8Array): Buffer {
  const first = bytes.findIndex((byte) => byte !== 0);
  const digits = bytes.subarray(first);
  const sign = (digits[0] ?? 0) & 0x80 ? [0] : [];
  return Buffer.from([0x02, sign.length + digits.length, ...sign, ...digits]);
}
