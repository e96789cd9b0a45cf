// PIN/UV auth protocols one and two (CTAP 2.1, 6.5.6 and 6.5.7).
import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto';
import { bytes, sha256 } from '../bytes.js';
import { fail } from './message.js';

export interface PinProtocol {
  sharedSecret(z: Buffer): Buffer;
  encrypt(secret: Buffer, plain: Buffer): Buffer;
  decrypt(secret: Buffer, sealed: Buffer): Buffer;
  authenticate(key: Buffer, message: Buffer): Buffer;
}

function cbc(direction: 'encrypt' | 'decrypt', key: Buffer, iv: Buffer, data: Buffer): Buffer {
  if (data.length === 0 || data.length % 16 !== 0) fail('invalidParameter');
  const cipher = (direction === 'encrypt' ? createCipheriv : createDecipheriv)('aes-256-cbc', key, iv);
  cipher.setAutoPadding(false);
  return bytes(cipher.update(data), cipher.final());
}

const hmac = (key: Buffer, message: Buffer): Buffer => createHmac('sha256', key).update(message).digest();
const hkdf = (z: Buffer, info: string): Buffer => Buffer.from(hkdfSync('sha256', z, Buffer.alloc(32), info, 32));

export const pinProtocols: Record<number, PinProtocol> = {
  1: {
    sharedSecret: (z) => sha256(z),
    encrypt: (secret, plain) => cbc('encrypt', secret, Buffer.alloc(16), plain),
    decrypt: (secret, sealed) => cbc('decrypt', secret, Buffer.alloc(16), sealed),
    authenticate: (key, message) => hmac(key, message).subarray(0, 16),
  },
  2: {
    sharedSecret: (z) => bytes(hkdf(z, 'CTAP2 HMAC key'), hkdf(z, 'CTAP2 AES key')),
    encrypt: (secret, plain) => {
      const iv = randomBytes(16);
      return bytes(iv, cbc('encrypt', secret.subarray(32), iv, plain));
    },
    decrypt: (secret, sealed) => cbc('decrypt', secret.subarray(32), sealed.subarray(0, 16), sealed.subarray(16)),
    authenticate: (key, message) => hmac(key.subarray(0, 32), message),
  },
};
