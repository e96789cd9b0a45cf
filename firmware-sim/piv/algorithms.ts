// The private-key operations of a PIV card. The host hashes and pads; the card does only the arithmetic.
import { constants, generateKeyPair, privateDecrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { bytes } from '../bytes.js';
import { derInteger } from '../certificate.js';
import { curves, ecKey, keyObject, keyPart, type Curve, type Key } from '../keys.js';
import { tlv } from '../tlv.js';
import { refuse, sw } from './apdu.js';

const orders: Record<Curve, bigint> = {
  'P-256': 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  'P-384': 0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
};

/**
 * Generating an RSA key can outlast the host's timeout, so it runs asynchronously while the reader asks for more time.
 */
export async function generateKey(algorithm: number): Promise<Key> {
  if (algorithm === 0x11) return ecKey('P-256');
  if (algorithm === 0x14) return ecKey('P-384');
  if (algorithm !== 0x07) refuse(sw.badData);
  const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
  return privateKey.export({ format: 'jwk' });
}

export function publicKeyFields(key: Key): Buffer {
  if (key.kty === 'RSA') return bytes(tlv(0x81, keyPart(key, 'n')), tlv(0x82, keyPart(key, 'e')));
  return tlv(0x86, 0x04, keyPart(key, 'x'), keyPart(key, 'y'));
}

const toInteger = (data: Buffer): bigint => BigInt(`0x${data.toString('hex')}`);

function inverse(value: bigint, modulus: bigint): bigint {
  let [a, b, x, y] = [value, modulus, 1n, 0n];
  while (b > 0n) [a, b, x, y] = [b, a % b, y, x - (a / b) * y];
  return (x + modulus) % modulus;
}

/** node:crypto signs messages, never bare digests, so the last step of ECDSA is done here. Not constant-time. */
function ecdsa(key: Key, digest: Buffer): Buffer {
  const curve = key.crv as Curve;
  if (digest.length === 0 || digest.length > curves[curve].size) refuse(sw.badData);
  const n = orders[curve];
  const nonce = ecKey(curve);
  const r = toInteger(keyPart(nonce, 'x')) % n;
  const s = (inverse(toInteger(keyPart(nonce, 'd')), n) * (toInteger(digest) + r * toInteger(keyPart(key, 'd')))) % n;
  return tlv(0x30, derInteger(r), derInteger(s));
}

export function signRaw(key: Key, input: Buffer): Buffer {
  if (key.kty !== 'RSA') return ecdsa(key, input);
  const modulus = keyPart(key, 'n');
  if (input.length !== modulus.length || input.compare(modulus) >= 0) refuse(sw.badData);
  return privateDecrypt({ key: keyObject(key), padding: constants.RSA_NO_PADDING }, input);
}
