// The imaginary maker of simulated tokens. Its root key is public by construction, so its attestation proves
// nothing about hardware: only a test site should list it.
import { X509Certificate } from 'node:crypto';
import { bytes, hex, sha256 } from './bytes.js';
import { basicConstraints, certify, derInteger, extension, type Party } from './certificate.js';
import { ecKey, type Key } from './keys.js';
import { tlv } from './tlv.js';

export const aaguid = hex('50554c53 452d 4349 8d53 494d554c4154');

/** Self-signed by `root()`. An ECDSA signature differs each time it is made, so the certificate is kept. */
export const attestationRoot = `-----BEGIN CERTIFICATE-----
MIICCzCCAbCgAwIBAgIJAWBZIwTmgarjMAoGCCqGSM49BAMCMHcxCzAJBgNVBAYT
AlpaMRgwFgYDVQQKDA9QVUxTRSBzaW11bGF0b3IxIjAgBgNVBAsMGUF1dGhlbnRp
Y2F0b3IgQXR0ZXN0YXRpb24xKjAoBgNVBAMMIVBVTFNFIHNpbXVsYXRvciByb290
IChub3Qgc2VjcmV0KTAgFw0yMDAxMDEwMDAwMDBaGA85OTk5MTIzMTIzNTk1OVow
dzELMAkGA1UEBhMCWloxGDAWBgNVBAoMD1BVTFNFIHNpbXVsYXRvcjEiMCAGA1UE
CwwZQXV0aGVudGljYXRvciBBdHRlc3RhdGlvbjEqMCgGA1UEAwwhUFVMU0Ugc2lt
dWxhdG9yIHJvb3QgKG5vdCBzZWNyZXQpMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcD
QgAEBJS9JldgjNDhbD0+fjDOocIISDlEvGmZIDiS1jAQ49w6VYOLPIE346dMjDuN
TPApt+JP0Riiq/nUBHmmfYxeFqMjMCEwDwYDVR0TAQH/BAUwAwEB/zAOBgNVHQ8B
Af8EBAMCAQYwCgYIKoZIzj0EAwIDSQAwRgIhAPFdo7qXYZ3eOCPjgfZ9uxMX+oFE
3cj+a9269jN0WERzAiEAoP+QwxAZmcGljsH7cF3kXQpPGHQiPBBGaoAG5tdehs8=
-----END CERTIFICATE-----
`;

/** A key that the maker put on one token, with its DER certificate in hex. */
export interface AttestationKey {
  key: Key;
  certificate: string;
}

const pivName = 'Simulated PIV attestation';

const authority = (commonName: string): Party => ({ commonName, key: ecKey('P-256', sha256(commonName)) });
const root = (): Party => authority('PULSE simulator root (not secret)');
const intermediate = (level: 1 | 2): Party => authority(`PULSE simulator intermediate ${level} (not secret)`);

/** The two certificates between the root and a token with the trait `intermediates`, the root's first, as PEM. */
export function attestationIntermediates(): string[] {
  const certificates = [
    certify(root(), intermediate(1), [basicConstraints(true)]),
    certify(intermediate(1), intermediate(2), [basicConstraints(true)]),
  ];
  return certificates.map((der) => new X509Certificate(der).toString());
}

function issue(commonName: string, extensions: Buffer[], byIntermediate: boolean): AttestationKey {
  const key = ecKey();
  const issuer = byIntermediate ? intermediate(2) : root();
  return { key, certificate: certify(issuer, { commonName, key }, extensions).toString('hex') };
}

export function issueFidoAttestation(byIntermediate: boolean): AttestationKey {
  const model = extension('1.3.6.1.4.1.45724.1.1.4', tlv(0x04, aaguid));
  return issue('Simulated FIDO2 attestation', [basicConstraints(false), model], byIntermediate);
}

export function issuePivAttestation(byIntermediate: boolean): AttestationKey {
  return issue(pivName, [basicConstraints(true)], byIntermediate);
}

export interface SlotFacts {
  slot: number;
  key: Key;
  pinPolicy: number;
  touchPolicy: number;
  serial: number;
  sensor: boolean;
  firmware: Buffer;
}

/** States, in Yubico's extensions, that a key was generated on this token. */
export function attestSlot(device: AttestationKey, facts: SlotFacts): Buffer {
  const arc = '1.3.6.1.4.1.41482.3';
  const subject = { commonName: `${pivName} ${facts.slot.toString(16)}`, key: facts.key };
  return certify({ commonName: pivName, key: device.key }, subject, [
    extension(`${arc}.3`, facts.firmware),
    extension(`${arc}.7`, derInteger(BigInt(facts.serial))),
    extension(`${arc}.8`, bytes(facts.pinPolicy, facts.touchPolicy)),
    extension(`${arc}.9`, bytes(facts.sensor ? 0x06 : 0x01)),
  ]);
}
