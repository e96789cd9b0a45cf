/** Checking a maker's attestation that a key was made on one of its tokens, and cannot leave it. */
import { verify, X509Certificate } from 'node:crypto';
import { decodeFirst } from 'cborg';
import {
  type Attestation,
  pemBlocks,
  type PublicKey,
  RELYING_PARTY_HASH,
  type SiteDocument,
  toPublicKey,
} from '../../policy-schema/index.js';
import { DeskError } from './errors.js';

/** Each maker's certificates as PEM, by name: its root, and any intermediates that its tokens do not carry. */
export type Makers = Readonly<Record<string, string>>;

export interface PivFacts {
  readonly maker: string;
  readonly subject: string;
  readonly firmware?: string;
  readonly serial?: string;
  readonly pinPolicy: string;
  readonly touchPolicy: string;
}

const YUBICO = '1.3.6.1.4.1.41482.3';
const Extension = {
  firmware: `${YUBICO}.3`,
  serial: `${YUBICO}.7`,
  policy: `${YUBICO}.8`,
  aaguid: '1.3.6.1.4.1.45724.1.1.4',
};
const PIN_POLICIES = ['default', 'never', 'once', 'always', 'match once', 'match always'];
const TOUCH_POLICIES = ['default', 'never', 'always', 'cached'];
const Flag = { userVerified: 0x04, backupEligible: 0x08, credentialData: 0x40 };

const bad = (reason: string): DeskError => new DeskError('bad-attestation', `the attestation is not valid: ${reason}`);

/**
 * The makers of which one must attest a new key, or undefined if attestation is waived. Only a site that lists no
 * makers lets an officer waive it, and there they must do so explicitly.
 */
export function requiredMakers(site: SiteDocument, unattested?: boolean): Makers | undefined {
  const makers = site.tokens?.makers ?? {};
  const hasMakers = Object.keys(makers).length > 0;
  if (hasMakers && unattested) {
    throw new DeskError('not-permitted', `${site.organisation} lists its token makers, so --unattested is not allowed`);
  }
  if (!hasMakers && !unattested) {
    const hint = "List the maker's root under tokens.makers in the site file, or give --unattested.";
    throw new DeskError('untrusted-maker', `${site.organisation} trusts no token maker yet`, hint);
  }
  return hasMakers ? makers : undefined;
}

/** Node gives a distinguished name with each attribute on its own line, and an empty name as undefined. */
export const oneLine = (name: string | undefined): string => name?.replaceAll('\n', ', ') ?? 'no name';

/** Node parses a certificate's key lazily, so it is read here to make a damaged one throw at once. */
function parse(encoded: Buffer | string): X509Certificate {
  const certificate = new X509Certificate(encoded);
  void certificate.publicKey;
  return certificate;
}

/** Takes PEM, with any number of certificates, or one in DER. */
export function readCertificates(data: Uint8Array | string, what: string): [X509Certificate, ...X509Certificate[]] {
  const bytes = Buffer.from(data);
  const isDer = bytes[0] === 0x30 && (bytes[1] ?? 0) > 0x80;
  const blocks = isDer ? [] : pemBlocks(bytes).filter((block) => block.includes('BEGIN CERTIFICATE-'));
  try {
    const [first = bytes, ...rest] = blocks;
    return [parse(first), ...rest.map(parse)];
  } catch {
    throw bad(`${what} is not a certificate`);
  }
}

/** Node's `checkIssued` compares only names, which all the devices of one maker share, so the signature is checked. */
const isSignedBy = (certificate: X509Certificate, issuer: X509Certificate): boolean =>
  certificate.issuer === issuer.subject && certificate.verify(issuer.publicKey);

function checkCurrent(certificate: X509Certificate): void {
  const { validFrom, validTo } = certificate;
  if (!(Date.parse(validFrom) <= Date.now() && Date.now() <= Date.parse(validTo))) {
    throw bad(`a certificate is valid only from ${validFrom} to ${validTo}`);
  }
}

/** Checks a chain, leaf first, and returns the name of the maker that it leads to. */
function findMaker(chain: readonly X509Certificate[], makers: Makers): string {
  const top = chain.reduce((certificate, issuer) => {
    if (!isSignedBy(certificate, issuer)) throw bad('a certificate was not signed by the one above it');
    return issuer;
  });
  for (const [name, pem] of Object.entries(makers)) {
    const root = readCertificates(pem, `the root of ${name}`).find((candidate) => isSignedBy(top, candidate));
    if (!root) continue;
    [...chain, root].forEach(checkCurrent);
    return name;
  }
  throw new DeskError(
    'untrusted-maker',
    `the attestation leads to ${oneLine(top.issuer)}, which is not a trusted root`,
    'A site trusts the makers that it lists under tokens.makers.',
  );
}

async function extensionsOf(certificate: X509Certificate): Promise<Map<string, Buffer>> {
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  try {
    const { extensions } = new x509.X509Certificate(new Uint8Array(certificate.raw));
    return new Map(extensions.map(({ type, value }) => [type, Buffer.from(value)]));
  } catch {
    throw bad("a certificate's extensions cannot be read");
  }
}

/** Older device certificates lack the CA flag, so instead of checking it, the chain is limited to these two. */
export async function checkPivAttestation(
  slot: X509Certificate,
  device: X509Certificate,
  makers: Makers,
): Promise<PivFacts> {
  const maker = findMaker([slot, device], makers);
  const extensions = await extensionsOf(slot);
  const [pin, touch] = extensions.get(Extension.policy) ?? [];
  if (slot.ca || pin === undefined || touch === undefined)
    throw bad('the first certificate does not attest a key slot');
  const serial = extensions.get(Extension.serial)?.subarray(2);
  return {
    maker,
    subject: oneLine(slot.subject),
    firmware: extensions.get(Extension.firmware)?.join('.'),
    serial: serial && BigInt(`0x0${serial.toString('hex')}`).toString(),
    pinPolicy: PIN_POLICIES[pin] ?? `unknown (${pin})`,
    touchPolicy: TOUCH_POLICIES[touch] ?? `unknown (${touch})`,
  };
}

/** Reads WebAuthn's authenticator data. */
function readCredential(authData: Buffer): { aaguid: Buffer; key: PublicKey } {
  const flags = authData[32] ?? 0;
  if (!RELYING_PARTY_HASH.equals(authData.subarray(0, 32))) throw bad('the key was made for another application');
  if (!(flags & Flag.userVerified) || !(flags & Flag.credentialData))
    throw bad('the key was made by an unverified user');
  if (flags & Flag.backupEligible) throw bad('the key can be copied off the token');
  try {
    const [cose] = decodeFirst(authData.subarray(55 + authData.readUInt16BE(53)), { useMaps: true });
    const coordinates = cose as Map<number, Uint8Array>;
    const [x, y] = [-2, -3].map((label) => coordinates.get(label)) as [Uint8Array, Uint8Array];
    return { aaguid: authData.subarray(37, 53), key: toPublicKey(Buffer.concat([Buffer.of(4), x, y])) };
  } catch {
    throw bad('it holds no P-256 key');
  }
}

/** Checks FIDO2's "packed" attestation format. */
async function checkPacked(
  attestation: Attestation,
  chain: X509Certificate[],
  key: PublicKey,
  makers: Makers,
): Promise<string> {
  const { authData, challenge, signature } = attestation;
  const [leaf, ...issuers] = chain;
  if (!leaf || !authData || !challenge || !signature) throw bad('a part is missing');
  if (
    leaf.ca ||
    !oneLine(leaf.subject).split(', ').includes('OU=Authenticator Attestation') ||
    issuers.some(({ ca }) => !ca)
  ) {
    throw bad('its certificates are not meant for attestation');
  }
  const maker = findMaker(chain, makers);
  if (!verify('sha256', Buffer.concat([authData, challenge]), leaf.publicKey, signature)) {
    throw bad('its signature does not match');
  }
  const credential = readCredential(Buffer.from(authData));
  if (credential.key !== key) throw bad('it is for another key');
  const model = (await extensionsOf(leaf)).get(Extension.aaguid)?.subarray(2);
  if (model && !model.equals(credential.aaguid)) throw bad('its certificate is for another model');
  return maker;
}

/** Returns the name of the maker who attests `key`. */
export async function checkAttestation(attestation: Attestation, key: PublicKey, makers: Makers): Promise<string> {
  const chain = (attestation.certificates ?? []).map((der) => readCertificates(der, 'what the token sent')[0]);
  const [slot, device] = chain;
  if (!slot) throw new DeskError('untrusted-maker', 'the token gives no attestation from its maker');
  if (attestation.format === 'packed') return checkPacked(attestation, chain, key, makers);

  if (!device || chain.length > 2) throw bad('it must have a slot certificate and a device certificate');
  const { maker, pinPolicy } = await checkPivAttestation(slot, device, makers);
  if (toPublicKey(slot.publicKey) !== key) throw bad('it is for another key');
  if (pinPolicy === 'never') throw bad('the key signs without a finger or a PIN');
  return maker;
}
