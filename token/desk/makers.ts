/** The token makers that a site trusts, and the chain of certificates from a token up to one of them. */
import { X509Certificate } from 'node:crypto';
import { pemBlocks, type SiteDocument } from '../../policy-schema/index.js';
import { DeskError } from './errors.js';

/** Each maker's certificates as PEM, by name: its roots, and any intermediates that its tokens do not carry. */
export type Makers = Readonly<Record<string, string>>;

export interface MakerChain {
  readonly maker: string;
  /** The maker's listed certificates that are above the token's, lowest first. */
  readonly listed: readonly X509Certificate[];
}

export const badAttestation = (reason: string): DeskError =>
  new DeskError('bad-attestation', `the attestation is not valid: ${reason}`);

export const noAttestation = (): DeskError =>
  new DeskError('untrusted-maker', 'the token gives no attestation from its maker');

/** Undefined if the site lists none, or there is no site. */
export function listedMakers(site: SiteDocument | undefined): Makers | undefined {
  const makers = site?.tokens?.makers ?? {};
  return Object.keys(makers).length > 0 ? makers : undefined;
}

/**
 * The makers of which one must attest a new key, or undefined if attestation is waived. Only a site that lists no
 * makers lets an officer waive it, and there they must do so explicitly.
 */
export function requiredMakers(site: SiteDocument, unattested?: boolean): Makers | undefined {
  const makers = listedMakers(site);
  if (makers && unattested) {
    throw new DeskError('not-permitted', `${site.organisation} lists its token makers, so --unattested is not allowed`);
  }
  if (!makers && !unattested) {
    const hint = "List the maker's root under tokens.makers in the site file, or give --unattested.";
    throw new DeskError('untrusted-maker', `${site.organisation} trusts no token maker yet`, hint);
  }
  return makers;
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
    throw badAttestation(`${what} is not a certificate`);
  }
}

/** Node's `checkIssued` compares only names, which all the devices of one maker share, so the signature is checked. */
const isSignedBy = (certificate: X509Certificate, issuer: X509Certificate): boolean =>
  certificate.issuer === issuer.subject && certificate.verify(issuer.publicKey);

const isCurrent = ({ validFrom, validTo }: X509Certificate): boolean =>
  Date.parse(validFrom) <= Date.now() && Date.now() <= Date.parse(validTo);

export const isRoot = (certificate: X509Certificate): boolean => certificate.issuer === certificate.subject;

/** The certificates of a bundle that are above `certificate`, as far up as the bundle goes. */
function pathAbove(certificate: X509Certificate, bundle: readonly X509Certificate[]): X509Certificate[] {
  const issuers = bundle.filter((candidate) => isSignedBy(certificate, candidate));
  // A maker may renew a certificate and keep its key.
  const issuer = issuers.find(isCurrent) ?? issuers[0];
  if (!issuer) return [];
  const others = bundle.filter((other) => other !== issuer);
  return [issuer, ...(isRoot(issuer) ? [] : pathAbove(issuer, others))];
}

/** Checks a chain, leaf first. The site has signed each certificate that it lists, so reaching any of them is enough. */
export function findMaker(chain: readonly X509Certificate[], makers: Makers): MakerChain {
  if (chain.length === 0) throw noAttestation();
  const top = chain.reduce((certificate, issuer) => {
    if (!isSignedBy(certificate, issuer)) throw badAttestation('a certificate was not signed by the one above it');
    return issuer;
  });
  for (const [maker, pem] of Object.entries(makers)) {
    const listed = pathAbove(top, readCertificates(pem, `the root of ${maker}`));
    if (listed.length === 0) continue;
    const lapsed = [...chain, ...listed].find((certificate) => !isCurrent(certificate));
    if (lapsed) throw badAttestation(`a certificate is valid only from ${lapsed.validFrom} to ${lapsed.validTo}`);
    return { maker, listed };
  }
  // Only its name can tell whether a certificate that is not here is a root.
  const issuer = oneLine(top.issuer);
  const cause = isRoot(top) || /root/i.test(issuer) ? '' : ': an intermediate is missing, or its maker is not listed';
  throw new DeskError(
    'untrusted-maker',
    `the attestation leads to ${issuer}, which is not a trusted root${cause}`,
    "A site trusts the makers that it lists under tokens.makers, each with its root and the root's intermediates.",
  );
}

export const readChainFromToken = (certificates: readonly Uint8Array[]): X509Certificate[] =>
  certificates.map((der) => readCertificates(der, 'what the token sent')[0]);
