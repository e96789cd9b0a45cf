/**
 * Every signed object is an untagged COSE_Sign1 (RFC 9052) whose protected header gives its type and version. Version 2
 * adds cosignatures and some claims. It is written only where it is needed, so that the first release reads all else.
 */
import { randomBytes } from 'node:crypto';
import { bytes, type Codec, fromCbor, list, malformed, optional, record, toCbor } from './codec.js';
import { compactSignature, derSignature } from './ecdsa.js';
import { TrustError } from './error.js';
import { RELYING_PARTY_HASH, type Signature, type Signer, verifySignature } from './keys.js';

const FIRST_TYPES = ['site', 'appointment', 'policy', 'revocations', 'request'] as const;
const TYPES = [...FIRST_TYPES, 'handover', 'seal'] as const;
export type ObjectType = (typeof TYPES)[number];

export const MAX_ROOT_KEYS = 9;

export interface Format<T> {
  readonly type: ObjectType;
  /** The claims in version 1, if the type has that version. */
  readonly first?: { readonly claims: Codec<T>; canHold(claims: T): boolean };
  readonly claims: Codec<T>;
}

/** Someone who signs: the root, or an officer with their appointment. */
export interface Issuer extends Signer {
  readonly appointment?: Uint8Array;
  /** Who else signs the same bytes: a second officer, or the root's other keys. */
  readonly cosigners?: readonly Issuer[];
}

/** What all of an object's signers sign. */
interface Content {
  readonly type: ObjectType;
  readonly version: number;
  readonly payload: Uint8Array;
  /** The first signer's own appointment, itself an envelope. The root has none. */
  readonly appointment?: Uint8Array;
}

/** A signature as it is stored. */
interface StoredSignature {
  readonly signature: Uint8Array;
  /** A FIDO2 credential's `authData`, less the relying party's hash, which is always the same. */
  readonly assertion?: Uint8Array;
  readonly appointment?: Uint8Array;
}

export interface SignedMessage {
  readonly message: Uint8Array;
  readonly signature: Signature;
  readonly appointment?: Uint8Array;
}

export interface Envelope extends Content {
  readonly bytes: Uint8Array;
  /** The first signer's, and then the cosigners'. */
  readonly signatures: readonly [SignedMessage, ...SignedMessage[]];
}

const LATEST = 2;
const ES256 = -7;
const Label = { algorithm: 1, contentType: 3, assertion: -65537, appointment: -65538, cosignatures: -65539 } as const;
const NONE = new Uint8Array();

const COSIGNATURES = list(
  record<StoredSignature>({ signature: bytes, assertion: optional(bytes), appointment: optional(bytes) }),
  MAX_ROOT_KEYS - 1,
);

function protectedHeader({ type, version }: Pick<Content, 'type' | 'version'>): Uint8Array {
  const header = new Map<number, unknown>();
  return toCbor(header.set(Label.algorithm, ES256).set(Label.contentType, `pulse/${type}.${version}`));
}

const HEADERS = [
  ...FIRST_TYPES.map((type) => ({ type, version: 1 })),
  ...TYPES.filter((type) => type !== 'request').map((type) => ({ type, version: LATEST })),
].map((kind) => ({ ...kind, header: protectedHeader(kind) }));

/**
 * The appointment is the external data, so the chain under a signature cannot be exchanged for another. A cosigner's
 * external data has both appointments, so their signature cannot be made the first, or put beside another officer's.
 */
function messageOf(content: Content, cosigner?: { readonly appointment?: Uint8Array }): Uint8Array {
  const first = content.appointment ?? NONE;
  const external = cosigner ? toCbor([first, cosigner.appointment ?? NONE]) : first;
  return toCbor(['Signature1', protectedHeader(content), external, content.payload]);
}

/** Encodes the claims and decodes them again, so that nothing is signed that a reader would refuse. */
function contentOf<T>({ type, first, claims: latest }: Format<T>, claims: T, by: Issuer): Content {
  const isFirst = first !== undefined && first.canHold(claims) && !by.cosigners?.length;
  const codec = isFirst ? first.claims : latest;
  const payload = toCbor(codec.write(claims));
  codec.read(fromCbor(payload, `the ${type}`), `the ${type}`);
  return { type, version: isFirst ? 1 : LATEST, payload, appointment: by.appointment };
}

async function signatureOf(by: Issuer, message: Uint8Array): Promise<StoredSignature> {
  const signature = await by.sign(message);
  verifySignature(by.key, message, signature);
  return stored({ signature, appointment: by.appointment });
}

function stored({ signature, appointment }: Omit<SignedMessage, 'message'>): StoredSignature {
  const assertion = signature.authData?.subarray(RELYING_PARTY_HASH.length);
  return { signature: compactSignature(signature.signature), assertion, appointment };
}

export async function seal<T>(format: Format<T>, claims: T, by: Issuer): Promise<Uint8Array> {
  const content = contentOf(format, claims, by);
  const first = await signatureOf(by, messageOf(content));
  const others: StoredSignature[] = [];
  for (const cosigner of by.cosigners ?? []) others.push(await signatureOf(cosigner, messageOf(content, cosigner)));
  return assemble(content, first, others);
}

/** Adds a second signature to an object of version 2 that has one. */
export async function cosign(envelope: Envelope, by: Issuer): Promise<Uint8Array> {
  return assemble(envelope, stored(envelope.signatures[0]), [await signatureOf(by, messageOf(envelope, by))]);
}

/** An envelope as large as FIDO2 credentials', whose flags and counter take five bytes, with no valid signature. */
export function placeholderEnvelope<T>(format: Format<T>, claims: T, by: Issuer): Uint8Array {
  const placeholder = ({ appointment }: Issuer): StoredSignature => ({
    // Only the lower half of the values of s can be read.
    signature: randomBytes(64).fill(0x3f, 32, 33),
    assertion: randomBytes(5),
    appointment,
  });
  return assemble(contentOf(format, claims, by), placeholder(by), by.cosigners?.map(placeholder) ?? []);
}

function assemble(content: Content, first: StoredSignature, others: readonly StoredSignature[]): Uint8Array {
  const header = new Map<number, unknown>();
  if (first.assertion) header.set(Label.assertion, first.assertion);
  if (first.appointment) header.set(Label.appointment, first.appointment);
  if (others.length > 0) header.set(Label.cosignatures, COSIGNATURES.write(others));
  return toCbor([protectedHeader(content), header, content.payload, first.signature]);
}

function readKind(header: Uint8Array, field: string): Pick<Content, 'type' | 'version'> {
  const known = HEADERS.find((kind) => Buffer.compare(kind.header, header) === 0);
  if (known) return { type: known.type, version: known.version };
  const map = fromCbor(header, field);
  const contentType: unknown = map instanceof Map && map.get(Label.contentType);
  const version = typeof contentType === 'string' && /^pulse\/[a-z]+\.([1-9]\d{0,5})$/.exec(contentType)?.[1];
  if (version && Number(version) > 1) {
    throw new TrustError('unsupported-version', `${field} has format version ${version}, which needs a newer PULSE`);
  }
  throw malformed(field, 'a PULSE object');
}

/** The root's keys sign only with each other. An officer's policy or appointment may have one more officer. */
function mayCosign({ type, version, appointment }: Content, others: readonly StoredSignature[]): boolean {
  if (version === 1 || others.length === 0) return false;
  if (!appointment) return others.every((other) => !other.appointment);
  return ['policy', 'appointment'].includes(type) && others.length === 1 && Boolean(others[0]?.appointment?.length);
}

export function readEnvelope(data: Uint8Array, field: string): Envelope {
  const item = fromCbor(data, field);
  if (!Array.isArray(item) || item.length !== 4 || !(item[1] instanceof Map)) throw malformed(field, 'a PULSE object');
  const kind = readKind(bytes.read(item[0], `${field}'s header`), field);

  const header = item[1] as Map<unknown, unknown>;
  const take = <T>(label: number, codec: Codec<T>): T | undefined => {
    const value = header.get(label);
    return header.delete(label) ? codec.read(value, `${field}'s header`) : undefined;
  };
  const [assertion, appointment] = [take(Label.assertion, bytes), take(Label.appointment, bytes)];
  const others = take(Label.cosignatures, COSIGNATURES);
  if (header.size > 0 || appointment?.length === 0) throw malformed(`${field}'s header`, 'free of unknown fields');

  const content = { ...kind, payload: bytes.read(item[2], `${field}'s payload`), appointment };
  if (others && !mayCosign(content, others)) throw malformed(`${field}'s header`, 'free of stray signatures');
  const expand = (each: StoredSignature, message: Uint8Array): SignedMessage => ({
    message,
    signature: {
      signature: derSignature(each.signature),
      authData: each.assertion && Buffer.concat([RELYING_PARTY_HASH, each.assertion]),
    },
    appointment: each.appointment,
  });
  const first = { signature: bytes.read(item[3], `${field}'s signature`), assertion, appointment };
  const cosignatures = (others ?? []).map((other) => expand(other, messageOf(content, other)));
  return { ...content, bytes: data, signatures: [expand(first, messageOf(content)), ...cosignatures] };
}

/** Reads an object of one type. Nothing in the result is verified yet. */
export function unseal<T>(format: Format<T>, data: Uint8Array): { envelope: Envelope; claims: T } {
  const field = `the ${format.type}`;
  const envelope = readEnvelope(data, field);
  if (envelope.type !== format.type) {
    throw new TrustError('wrong-type', `expected a signed ${format.type}, but this is a signed ${envelope.type}`);
  }
  const codec = envelope.version === 1 && format.first ? format.first.claims : format.claims;
  return { envelope, claims: codec.read(fromCbor(envelope.payload, field), field) };
}
