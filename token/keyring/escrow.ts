/** An escrow: a keyring's password, encrypted so that only the organisation's recovery key opens it. */
import { createCipheriv, createDecipheriv, createECDH, hkdfSync, type KeyObject } from 'node:crypto';
import { PulseError } from '../../common/index.js';
import { keyId, toPublicKey, type PublicKey } from '../../policy-schema/index.js';

const VERSION = 1;
const CURVE = 'prime256v1';
const CIPHER = 'aes-256-gcm';
const TAG_BYTES = 16;
/** Each key encrypts one message. */
const NONCE = Buffer.alloc(12);

/** Whose password it is. The officer decides by this, so an escrow does not open if it has been changed. */
export interface EscrowSubject {
  readonly organisation: string;
  readonly user: string;
  /** The id of the token's key. */
  readonly token: string;
  /** In ISO 8601. */
  readonly made: string;
}

export interface Escrow extends EscrowSubject {
  readonly version: typeof VERSION;
  /** The id of the key that opens it. */
  readonly recoveryKey: string;
  /** A compressed point, in hex. */
  readonly ephemeralKey: string;
  /** With its tag, in base64. */
  readonly ciphertext: string;
}

const TEXT_FIELDS = ['organisation', 'user', 'token', 'made', 'recoveryKey', 'ephemeralKey', 'ciphertext'] as const;

const damaged = (): PulseError => new PulseError('malformed', 'the escrow is damaged, or is not one');

function associatedData({ organisation, user, token, made }: EscrowSubject): Buffer {
  return Buffer.from(JSON.stringify([organisation, user, token, made]));
}

function cipherKey(sharedX: Buffer, ephemeralKey: string, recoveryKey: PublicKey): Buffer {
  const salt = Buffer.from(ephemeralKey + recoveryKey, 'hex');
  return Buffer.from(hkdfSync('sha256', sharedX, salt, 'PULSE escrow v1', 32));
}

export function sealEscrow(password: string, subject: EscrowSubject, recoveryKey: PublicKey): Escrow {
  const ephemeral = createECDH(CURVE);
  const ephemeralKey = ephemeral.generateKeys('hex', 'compressed');
  const key = cipherKey(ephemeral.computeSecret(recoveryKey, 'hex'), ephemeralKey, recoveryKey);
  const cipher = createCipheriv(CIPHER, key, NONCE).setAAD(associatedData(subject));
  const ciphertext = Buffer.concat([cipher.update(password), cipher.final(), cipher.getAuthTag()]).toString('base64');
  return { version: VERSION, ...subject, recoveryKey: keyId(recoveryKey), ephemeralKey, ciphertext };
}

export function openEscrow(escrow: Escrow, privateKey: KeyObject): string {
  try {
    const own = createECDH(CURVE);
    own.setPrivateKey(privateKey.export({ format: 'jwk' }).d ?? '', 'base64url');
    const key = cipherKey(own.computeSecret(escrow.ephemeralKey, 'hex'), escrow.ephemeralKey, toPublicKey(privateKey));
    const ciphertext = Buffer.from(escrow.ciphertext, 'base64');
    const decipher = createDecipheriv(CIPHER, key, NONCE, { authTagLength: TAG_BYTES });
    decipher.setAAD(associatedData(escrow)).setAuthTag(ciphertext.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(ciphertext.subarray(0, -TAG_BYTES)), decipher.final()]).toString();
  } catch {
    throw damaged();
  }
}

/** An escrow is stored and sent as one line of JSON. */
export const formatEscrow = (escrow: Escrow): string => `${JSON.stringify(escrow)}\n`;

export function parseEscrow(line: string): Escrow {
  let fields: Partial<Record<keyof Escrow, unknown>> | null;
  try {
    fields = JSON.parse(line) as typeof fields;
  } catch {
    throw damaged();
  }
  if (typeof fields?.version === 'number' && fields.version > VERSION) {
    throw new PulseError('version', 'the escrow comes from a later PULSE', { hint: 'Upgrade this one.' });
  }
  if (fields?.version !== VERSION || TEXT_FIELDS.some((name) => typeof fields[name] !== 'string')) throw damaged();
  return fields as Escrow;
}
