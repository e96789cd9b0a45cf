// Writes the few X.509 forms that attestation needs. The host reads them with a library, so using none here
// keeps the two sides independent, and keeps a plugged token light.
import { createPublicKey, randomBytes, sign } from 'node:crypto';
import { bytes, empty, hex } from './bytes.js';
import { keyObject, type Key } from './keys.js';
import { tlv } from './tlv.js';

export interface Party {
  commonName: string;
  key: Key;
}

const sequence = (...parts: Buffer[]): Buffer => tlv(0x30, ...parts);
const isTrue = tlv(0x01, 0xff);

function oid(dotted: string): Buffer {
  const [first = 0, second = 0, ...rest] = dotted.split('.').map(Number);
  const base128 = (arc: number, more: number): number[] => [
    ...(arc > 0x7f ? base128(arc >> 7, 0x80) : []),
    (arc & 0x7f) | more,
  ];
  return tlv(0x06, first * 40 + second, ...rest.flatMap((arc) => base128(arc, 0)));
}

export function derInteger(value: bigint): Buffer {
  const digits = value.toString(16);
  const magnitude = hex(digits.length % 2 ? `0${digits}` : digits);
  return tlv(0x02, magnitude.readUInt8(0) & 0x80 ? 0 : empty, magnitude);
}

export function extension(id: string, value: Buffer, critical = false): Buffer {
  return sequence(oid(id), critical ? isTrue : empty, tlv(0x04, value));
}

export function basicConstraints(authority: boolean): Buffer {
  return extension('2.5.29.19', sequence(authority ? isTrue : empty), true);
}

/** WebAuthn requires all four attributes of a packed attestation's subject, and fixes the unit. */
function name({ commonName }: Party): Buffer {
  const attribute = (id: string, type: number, text: string): Buffer =>
    tlv(0x31, sequence(oid(id), tlv(type, Buffer.from(text))));
  return sequence(
    attribute('2.5.4.6', 0x13, 'ZZ'),
    attribute('2.5.4.10', 0x0c, 'PULSE simulator'),
    attribute('2.5.4.11', 0x0c, 'Authenticator Attestation'),
    attribute('2.5.4.3', 0x0c, commonName),
  );
}

export function certify(issuer: Party, subject: Party, extensions: Buffer[]): Buffer {
  const ecdsaWithSha256 = sequence(oid('1.2.840.10045.4.3.2'));
  const body = sequence(
    tlv(0xa0, derInteger(2n)),
    tlv(0x02, 0x01, randomBytes(8)),
    ecdsaWithSha256,
    name(issuer),
    sequence(tlv(0x17, Buffer.from('200101000000Z')), tlv(0x18, Buffer.from('99991231235959Z'))),
    name(subject),
    createPublicKey(keyObject(subject.key)).export({ type: 'spki', format: 'der' }),
    tlv(0xa3, sequence(...extensions)),
  );
  return sequence(body, ecdsaWithSha256, tlv(0x03, bytes(0, sign('sha256', body, keyObject(issuer.key)))));
}
