/** Checking a maker's attestation that a key was made on one of its tokens, and cannot leave it. */
import { verify, type X509Certificate } from 'node:crypto';
import { decodeFirst } from 'cborg';
import { type Attestation, type PublicKey, RELYING_PARTY_HASH, toPublicKey } from '../../policy-schema/index.js';
import {
  badAttestation,
  findMaker,
  type MakerChain,
  type Makers,
  noAttestation,
  oneLine,
  readChainFromToken,
} from './makers.js';

export interface PivFacts extends MakerChain {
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

async function extensionsOf(certificate: X509Certificate): Promise<Map<string, Buffer>> {
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  try {
    const { extensions } = new x509.X509Certificate(new Uint8Array(certificate.raw));
    return new Map(extensions.map(({ type, value }) => [type, Buffer.from(value)]));
  } catch {
    throw badAttestation("a certificate's extensions cannot be read");
  }
}

/** Older device certificates lack the CA flag, so instead of checking it, the chain is limited to these two. */
export async function checkPivAttestation(
  slot: X509Certificate,
  device: X509Certificate,
  makers: Makers,
): Promise<PivFacts> {
  const chain = findMaker([slot, device], makers);
  const extensions = await extensionsOf(slot);
  const [pin, touch] = extensions.get(Extension.policy) ?? [];
  if (slot.ca || pin === undefined || touch === undefined)
    throw badAttestation('the first certificate does not attest a key slot');
  const serial = extensions.get(Extension.serial)?.subarray(2);
  return {
    ...chain,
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
  if (!RELYING_PARTY_HASH.equals(authData.subarray(0, 32)))
    throw badAttestation('the key was made for another application');
  if (!(flags & Flag.userVerified) || !(flags & Flag.credentialData))
    throw badAttestation('the key was made by an unverified user');
  if (flags & Flag.backupEligible) throw badAttestation('the key can be copied off the token');
  try {
    const [cose] = decodeFirst(authData.subarray(55 + authData.readUInt16BE(53)), { useMaps: true });
    const coordinates = cose as Map<number, Uint8Array>;
    const [x, y] = [-2, -3].map((label) => coordinates.get(label)) as [Uint8Array, Uint8Array];
    return { aaguid: authData.subarray(37, 53), key: toPublicKey(Buffer.concat([Buffer.of(4), x, y])) };
  } catch {
    throw badAttestation('it holds no P-256 key');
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
  if (!leaf || !authData || !challenge || !signature) throw badAttestation('a part is missing');
  if (
    leaf.ca ||
    !oneLine(leaf.subject).split(', ').includes('OU=Authenticator Attestation') ||
    issuers.some(({ ca }) => !ca)
  ) {
    throw badAttestation('its certificates are not meant for attestation');
  }
  const { maker } = findMaker(chain, makers);
  if (!verify('sha256', Buffer.concat([authData, challenge]), leaf.publicKey, signature)) {
    throw badAttestation('its signature does not match');
  }
  const credential = readCredential(Buffer.from(authData));
  if (credential.key !== key) throw badAttestation('it is for another key');
  const model = (await extensionsOf(leaf)).get(Extension.aaguid)?.subarray(2);
  if (model && !model.equals(credential.aaguid)) throw badAttestation('its certificate is for another model');
  return maker;
}

/** Returns the name of the maker who attests `key`. */
export async function checkAttestation(attestation: Attestation, key: PublicKey, makers: Makers): Promise<string> {
  const chain = readChainFromToken(attestation.certificates ?? []);
  const [slot, device] = chain;
  if (!slot) throw noAttestation();
  if (attestation.format === 'packed') return checkPacked(attestation, chain, key, makers);

  if (!device || chain.length > 2) throw badAttestation('it must have a slot certificate and a device certificate');
  const { maker, pinPolicy } = await checkPivAttestation(slot, device, makers);
  if (toPublicKey(slot.publicKey) !== key) throw badAttestation('it is for another key');
  if (pinPolicy === 'never') throw badAttestation('the key signs without a finger or a PIN');
  return maker;
}
