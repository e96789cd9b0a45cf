/** Every signed object is an untagged COSE_Sign1 (RFC 9052) whose protected header gives its type and version. */
import { randomBytes } from 'node:crypto';
import { bytes, type Codec, fromCbor, malformed, toCbor } from './codec.js';
import { compactSignature, derSignature } from './ecdsa.js';
import { TrustError } from './error.js';
import { type PublicKey, RELYING_PARTY_HASH, type Signature, type Signer, verifySignature } from './keys.js';

const TYPES = ['site', 'appointment', 'policy', 'revocations', 'request'] as const;
export type ObjectType = (typeof TYPES)[number];

export interface Format<T> {
  readonly type: ObjectType;
  readonly claims: Codec<T>;
}

export interface Envelope {
  readonly type: ObjectType;
  readonly payload: Uint8Array;
  readonly signature: Signature;
  /** The signer's own appointment, itself an envelope. The root has none. */
  readonly appointment?: Uint8Array;
}

const VERSION = 1;
const ES256 = -7;
const Label = { algorithm: 1, contentType: 3, authData: -65537, appointment: -65538 } as const;

function protectedHeader(type: ObjectType): Uint8Array {
  const header = new Map<number, unknown>();
  return toCbor(header.set(Label.algorithm, ES256).set(Label.contentType, `pulse/${type}.${VERSION}`));
}

/** The appointment is the external data, so the chain under a signature cannot be exchanged for another. */
function signedMessage({ type, appointment, payload }: Omit<Envelope, 'signature'>): Uint8Array {
  return toCbor(['Signature1', protectedHeader(type), appointment ?? new Uint8Array(), payload]);
}

/** Encodes the claims and decodes them again, so that nothing is signed that a reader would refuse. */
export function encodeClaims<T>(format: Format<T>, claims: T): Uint8Array {
  const payload = toCbor(format.claims.write(claims));
  format.claims.read(fromCbor(payload, `the ${format.type}`), `the ${format.type}`);
  return payload;
}

export async function seal<T>(
  format: Format<T>,
  claims: T,
  signer: Signer,
  appointment?: Uint8Array,
): Promise<Uint8Array> {
  const payload = encodeClaims(format, claims);
  const message = signedMessage({ type: format.type, appointment, payload });
  const signature = await signer.sign(message);
  verifySignature(signer.key, message, signature);
  // The relying party's hash is always the same, and leaving it out saves 32 bytes a signature.
  const assertion = signature.authData?.subarray(RELYING_PARTY_HASH.length);
  return assemble(format.type, payload, compactSignature(signature.signature), assertion, appointment);
}

/** An envelope as large as a FIDO2 credential's, whose flags and counter take five bytes, with no valid signature. */
export function placeholderEnvelope(type: ObjectType, payload: Uint8Array, appointment?: Uint8Array): Uint8Array {
  return assemble(type, payload, randomBytes(64), randomBytes(5), appointment);
}

function assemble(
  type: ObjectType,
  payload: Uint8Array,
  signature: Uint8Array,
  assertion?: Uint8Array,
  appointment?: Uint8Array,
): Uint8Array {
  const header = new Map<number, Uint8Array>();
  if (assertion) header.set(Label.authData, assertion);
  if (appointment) header.set(Label.appointment, appointment);
  return toCbor([protectedHeader(type), header, payload, signature]);
}

function readType(header: Uint8Array, field: string): ObjectType {
  const type = TYPES.find((known) => Buffer.compare(protectedHeader(known), header) === 0);
  if (type) return type;
  const map = fromCbor(header, field);
  const contentType: unknown = map instanceof Map && map.get(Label.contentType);
  const version = typeof contentType === 'string' && /^pulse\/[a-z]+\.([1-9]\d{0,5})$/.exec(contentType)?.[1];
  if (version && Number(version) !== VERSION) {
    throw new TrustError('unsupported-version', `${field} has format version ${version}, which needs a newer PULSE`);
  }
  throw malformed(field, 'a PULSE object');
}

export function readEnvelope(data: Uint8Array, field: string): Envelope {
  const item = fromCbor(data, field);
  if (!Array.isArray(item) || item.length !== 4 || !(item[1] instanceof Map)) throw malformed(field, 'a PULSE object');
  const type = readType(bytes.read(item[0], `${field}'s header`), field);

  const header = item[1] as Map<unknown, unknown>;
  const take = (label: number): Uint8Array | undefined => {
    const value = header.get(label);
    return header.delete(label) ? bytes.read(value, `${field}'s header`) : undefined;
  };
  const [assertion, appointment] = [take(Label.authData), take(Label.appointment)];
  if (header.size > 0 || appointment?.length === 0) throw malformed(`${field}'s header`, 'free of unknown fields');

  const signature = {
    signature: derSignature(bytes.read(item[3], `${field}'s signature`)),
    authData: assertion && Buffer.concat([RELYING_PARTY_HASH, assertion]),
  };
  return { type, payload: bytes.read(item[2], `${field}'s payload`), signature, appointment };
}

/** Reads an object of one type. Nothing in the result is verified yet. */
export function unseal<T>(format: Format<T>, data: Uint8Array): { envelope: Envelope; claims: T } {
  const field = `the ${format.type}`;
  const envelope = readEnvelope(data, field);
  if (envelope.type !== format.type) {
    throw new TrustError('wrong-type', `expected a signed ${format.type}, but this is a signed ${envelope.type}`);
  }
  return { envelope, claims: format.claims.read(fromCbor(envelope.payload, field), field) };
}

export function verifyEnvelope(envelope: Envelope, key: PublicKey): void {
  verifySignature(key, signedMessage(envelope), envelope.signature);
}
