/**
 * The RSA key with which a token's holder gets Kerberos tickets. The token's own key cannot serve: FIDO2 signs only in its
 * own format, and the PKINIT of Debian 12 takes no P-256. So this one is derived from the token's secret, and is stored
 * nowhere. Certificates are issued for it: these steps must never change.
 */
import { checkPrime, createPrivateKey, hkdfSync, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';

const LABEL = 'PULSE Kerberos key v1';
const PRIME_BYTES = 128;
const EXPONENT = 65537n;
/** Dividing by these spares most candidates the real test. */
const SMALL_ODD_NUMBERS = Array.from({ length: 50 }, (_, index) => BigInt(3 + 2 * index));

const isPrime = promisify<bigint, boolean>(checkPrime);

/** All that the key depends on. It does not give the secret away, nor the keyring's password. */
export function keySeed(secret: Uint8Array): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, '', LABEL, 2 * PRIME_BYTES));
}

export async function deriveKey(seed: Buffer): Promise<KeyObject> {
  const [p, q] = await Promise.all([primeFrom(seed.subarray(0, PRIME_BYTES)), primeFrom(seed.subarray(PRIME_BYTES))]);
  const d = inverse(EXPONENT, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e: EXPONENT, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const fields = Object.entries(numbers).map(([name, value]) => [name, toBytes(value).toString('base64url')]);
  return createPrivateKey({ format: 'jwk', key: { kty: 'RSA', ...Object.fromEntries(fields) } });
}

/** The first prime that suits the exponent, counting up from these bytes with their top two bits and lowest bit set. */
async function primeFrom(bytes: Buffer): Promise<bigint> {
  const start = BigInt(`0x${bytes.toString('hex')}`) | (3n << BigInt(8 * PRIME_BYTES - 2)) | 1n;
  for (let candidate = start; ; candidate += 2n) {
    if (candidate % EXPONENT === 1n || SMALL_ODD_NUMBERS.some((divisor) => candidate % divisor === 0n)) continue;
    if (await isPrime(candidate)) return candidate;
  }
}

/** By the extended Euclidean algorithm. */
function inverse(value: bigint, modulus: bigint): bigint {
  let [remainder, next, factor, nextFactor] = [modulus, value, 0n, 1n];
  while (next !== 0n) {
    const quotient = remainder / next;
    [remainder, next] = [next, remainder - quotient * next];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return factor < 0n ? factor + modulus : factor;
}

function toBytes(value: bigint): Buffer {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
}
