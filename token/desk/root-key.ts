/** The root key in a file: encrypted PKCS #8, which OpenSSL reads too. */
import { createCipheriv, createPrivateKey, generateKeyPairSync, pbkdf2Sync, randomBytes } from 'node:crypto';
import { keySigner, pemBlocks, type Signer } from '../../policy-schema/index.js';
import { DeskError } from './errors.js';

// Node's own export is fixed at 2,048 PBKDF2 iterations, so the PBES2 structure (RFC 8018) is built here.
const ITERATIONS = 600_000;

const der = (tag: number, ...parts: Buffer[]): Buffer => {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(body.length < 0x80 ? [tag, body.length] : [tag, 0x81, body.length]), body]);
};
const sequence = (...parts: Buffer[]): Buffer => der(0x30, ...parts);
const octets = (bytes: Buffer): Buffer => der(0x04, bytes);
const oid = (hex: string): Buffer => der(0x06, Buffer.from(hex, 'hex'));

const PBES2 = oid('2a864886f70d01050d');
const PBKDF2 = oid('2a864886f70d01050c');
const HMAC_SHA256 = sequence(oid('2a864886f70d0209'), der(0x05));
const AES_256_CBC = oid('60864801650304012a');

export function createRootKey(passphrase: string): { pem: string; signer: Signer } {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const [salt, iv] = [randomBytes(16), randomBytes(16)];
  const cipher = createCipheriv('aes-256-cbc', pbkdf2Sync(passphrase.normalize(), salt, ITERATIONS, 32, 'sha256'), iv);
  const encrypted = Buffer.concat([cipher.update(privateKey.export({ type: 'pkcs8', format: 'der' })), cipher.final()]);

  const iterations = der(0x02, Buffer.from(ITERATIONS.toString(16).padStart(6, '0'), 'hex'));
  const derivation = sequence(PBKDF2, sequence(octets(salt), iterations, HMAC_SHA256));
  const scheme = sequence(PBES2, sequence(derivation, sequence(AES_256_CBC, octets(iv))));
  const lines = sequence(scheme, octets(encrypted))
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  const pem = `-----BEGIN ENCRYPTED PRIVATE KEY-----\n${lines}-----END ENCRYPTED PRIVATE KEY-----\n`;
  return { pem, signer: keySigner(privateKey) };
}

export function unlockRootKey(pem: Buffer, passphrase: string): Signer {
  try {
    return keySigner(createPrivateKey({ key: pemBlocks(pem).join(''), passphrase: passphrase.normalize() }));
  } catch {
    throw new DeskError('bad-secret', 'the passphrase does not open the root key');
  }
}
