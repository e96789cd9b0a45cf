/** Verifying site files, policies, appointments and requests. Each function returns facts or throws a `TrustError`. */
import type { PolicyDocument, SiteDocument } from '../language/documents.js';
import {
  type Chain,
  checkAppointmentsCurrent,
  checkOrganisation,
  checkPeriod,
  covers,
  longestValidity,
  readChain,
  SERIAL_LEAD,
  signerName,
  verifyChain,
  verifySignedBy,
} from './chain.js';
import { formatTime, POLICY, type PolicyClaims, REQUEST, type RequestClaims, SITE } from './claims.js';
import { malformed } from './codec.js';
import { excessOver, policyDocument, siteDocument } from './documents.js';
import { type ObjectType, readEnvelope, unseal, verifyEnvelope } from './envelope.js';
import { TrustError } from './error.js';
import type { PublicKey } from './keys.js';
import { checkChainNotRevoked, checkInOffice, checkNotRevoked, type RevocationTrust, timeOf } from './revocations.js';

/** What a workstation or a desk verifies against: the root key, the site and the revocation lists. */
export interface Trust extends RevocationTrust {
  readonly site: SiteDocument;
}

export interface SignedPolicy extends PolicyClaims {
  readonly chain: Chain;
  /** The signer in words: `root`, `alice` or `bob, deputy of alice`. */
  readonly signer: string;
  /** When the policy or an appointment above it ends, whichever is first. */
  readonly expires: Date;
}

export interface VerifiedPolicy extends SignedPolicy {
  readonly document: PolicyDocument;
}

/** Whom a policy must be for. What is left out is not compared. */
export interface ExpectedHolder {
  readonly user?: string;
  /** The key that signed the login challenge, or null for a policy that must name no token. */
  readonly key?: PublicKey | null;
  /** The highest serial seen for this user. */
  readonly highestSerial?: number;
}

export function verifySite(bytes: Uint8Array, root: PublicKey, highestSerial = 0): SiteDocument {
  const { envelope, claims } = unseal(SITE, bytes);
  if (envelope.appointment) throw new TrustError('unknown-signer', 'only the root may sign the site file');
  verifySignedBy(envelope, [], root, 'the site file');
  const site = siteDocument(claims);
  checkSerial(site.serial, highestSerial, 'the site file');
  return site;
}

export function verifyPolicy(bytes: Uint8Array, trust: Trust, holder: ExpectedHolder = {}): VerifiedPolicy {
  const { claims, chain } = verifySignatures(bytes, trust);
  checkHolder(claims, holder);
  const document = checkPolicyClaims(claims, chain, trust);
  checkPeriod(claims, timeOf(trust), 'the policy');
  checkSerialReached(claims, trust);
  checkSerial(claims.serial, holder.highestSerial ?? 0, 'the policy');
  return { ...describe(claims, chain), document };
}

/** The checks that need no signature. A desk runs them too, before it asks an officer to sign. */
export function checkPolicyClaims(claims: PolicyClaims, chain: Chain, trust: Trust): PolicyDocument {
  checkEntitled(claims, chain, trust);
  checkNotRevoked({ ...claims, chain }, trust.revocations);
  checkAppointmentsCurrent(chain, timeOf(trust));
  const document = policyDocument(claims.document, trust.site);
  checkCeilings(document, chain, trust.site);
  return document;
}

/**
 * Verifies that an officer who is not revoked signed this policy, within their scope. The policy may have expired or
 * been revoked, so it grants nothing. It may also be backdated, so call `checkInOffice` before relying on its claims.
 */
export function verifyPastPolicy(bytes: Uint8Array, trust: Trust, holder: ExpectedHolder = {}): SignedPolicy {
  const { claims, chain } = verifySignatures(bytes, trust);
  checkHolder(claims, holder);
  checkEntitled(claims, chain, trust);
  checkSerialReached(claims, trust);
  return describe(claims, chain);
}

function verifySignatures(bytes: Uint8Array, trust: Trust): { claims: PolicyClaims; chain: Chain } {
  const { envelope, claims } = unseal(POLICY, bytes);
  const chain = verifyChain(envelope.appointment, trust);
  verifySignedBy(envelope, chain, trust.root, 'the policy');
  return { claims, chain };
}

function checkEntitled(claims: PolicyClaims, chain: Chain, trust: Trust): void {
  checkOrganisation(claims, trust, 'the policy');
  checkNotOwn(claims, chain, trust.root);
  checkChainNotRevoked(chain, trust.revocations);
  checkUserAndValidity(claims, chain);
}

/** Verifies an appointment, and returns the chain that ends with it. */
export function verifyAppointment(bytes: Uint8Array, trust: Trust): Chain {
  const chain = verifyChain(bytes, trust);
  checkInOffice(chain, trust);
  return chain;
}

/** Proves that the request was made with the key that it names. Whose key that is must be learnt elsewhere. */
export function verifyRequest(bytes: Uint8Array): RequestClaims {
  const { envelope, claims } = unseal(REQUEST, bytes);
  verifyEnvelope(envelope, claims.key);
  return claims;
}

/** What a policy says, unverified: for choosing a token and for showing. */
export function readPolicyClaims(bytes: Uint8Array): SignedPolicy {
  const { envelope, claims } = unseal(POLICY, bytes);
  return describe(claims, readChain(envelope.appointment));
}

/** What an object says that it is, unverified. */
export function signedType(bytes: Uint8Array): ObjectType {
  return readEnvelope(bytes, 'the file').type;
}

function describe(claims: PolicyClaims, chain: Chain): SignedPolicy {
  const end = Math.min(claims.notAfter, ...chain.map(({ notAfter }) => notAfter));
  return { ...claims, chain, signer: signerName(chain), expires: new Date(end * 1000) };
}

function checkHolder(claims: PolicyClaims, { user, key }: ExpectedHolder): void {
  if (user !== undefined && claims.user !== user) {
    throw new TrustError('wrong-user', `the policy belongs to ${claims.user}`);
  }
  if (key !== undefined && (claims.key ?? null) !== key) {
    throw new TrustError('wrong-token', `the policy was issued ${claims.key ? 'to another token' : 'without a token'}`);
  }
}

/** The whole chain counts, or an officer could appoint a deputy just to sign the officer's own policy. */
function checkNotOwn({ user, key }: PolicyClaims, chain: Chain, root: PublicKey): void {
  if (key === root || chain.some((above) => above.officer === user || above.key === key)) {
    throw new TrustError('self-signed', `${user} may not sign their own policy, nor may their deputy`);
  }
}

/** The signer's scope is enough, as `verifyChain` has held it within those above it. */
function checkUserAndValidity(claims: PolicyClaims, chain: Chain): void {
  if (claims.serial > claims.notAfter) throw malformed("the policy's serial", 'no later than its expiry');
  const signer = chain.at(-1);
  if (!signer) return;
  if (!covers(signer, claims.user)) {
    throw new TrustError('out-of-scope', `${signer.officer} may not sign for ${claims.user}`);
  }
  if (claims.notAfter - claims.notBefore > signer.scope.maxValidity) {
    throw new TrustError('out-of-scope', `${signer.officer} may not sign for more than ${longestValidity(signer)}`);
  }
}

export function checkCeilings(document: PolicyDocument, chain: Chain, site: SiteDocument): void {
  for (const { officer, scope } of chain) {
    const [excess] = scope.ceiling === undefined ? [] : excessOver(document, scope.ceiling, site);
    if (excess) throw new TrustError('out-of-scope', `${officer} may not let anyone ${excess}`);
  }
}

/**
 * Refuses a serial from the future. A workstation remembers the highest serial, so such a policy would block all later
 * ones, even after its signer was revoked.
 */
function checkSerialReached({ serial }: PolicyClaims, trust: Trust): void {
  if (serial > timeOf(trust) + SERIAL_LEAD) {
    throw new TrustError('not-yet-valid', `the policy's serial says that it was signed on ${formatTime(serial)}`);
  }
}

function checkSerial(serial: number, highest: number, what: string): void {
  if (serial < highest) {
    throw new TrustError('superseded', `${what} has serial ${serial}, and ${highest} has been seen already`);
  }
}
