/** Verifying policies, appointments, requests and seals. Each function returns facts or throws a `TrustError`. */
import type { PolicyDocument, SiteDocument } from '../language/documents.js';
import {
  type Chain,
  checkIndependent,
  checkOrganisation,
  checkPeriod,
  covers,
  longestValidity,
  readSigners,
  SERIAL_LEAD,
  signerNames,
  type Signers,
  verifyChain,
  verifySigners,
} from './chain.js';
import { formatTime, POLICY, type PolicyClaims, REQUEST, type RequestClaims, SEAL, type SealClaims } from './claims.js';
import { malformed } from './codec.js';
import { excessOver, policyDocument } from './documents.js';
import { ceilingForOneOfficer, checkOneOfficerSuffices } from './dual-control.js';
import { type ObjectType, readEnvelope, unseal } from './envelope.js';
import { checkSerial, TrustError } from './error.js';
import { type PublicKey, verifySignature } from './keys.js';
import { bindingAppointments } from './replacements.js';
import { checkInOffice, checkNotRevoked, checkSignersNotRevoked, type RevocationTrust, timeOf } from './revocations.js';
import { currentRoot } from './root.js';

/** What a workstation or a desk verifies against: the root, the site and the revocation lists. */
export interface Trust extends RevocationTrust {
  readonly site: SiteDocument;
}

export interface SignedPolicy extends PolicyClaims, Signers {
  /** The signers in words: `root`, `alice`, `bob, deputy of alice` or `alice and carol`. */
  readonly signer: string;
  /** When the policy or an appointment above it ends, whichever is first. */
  readonly expires: Date;
}

export interface VerifiedPolicy extends SignedPolicy {
  readonly document: PolicyDocument;
}

export interface Ceiling {
  readonly name: string;
  readonly rules: PolicyDocument['rules'];
}

/** Whom a policy must be for. What is left out is not compared. */
export interface ExpectedHolder {
  readonly user?: string;
  /** The key that signed the login challenge, or null for a policy that must name no token. */
  readonly key?: PublicKey | null;
  /** The highest serial seen for this user. */
  readonly highestSerial?: number;
}

export function verifyPolicy(bytes: Uint8Array, trust: Trust, holder: ExpectedHolder = {}): VerifiedPolicy {
  const { claims, signers } = verifySignatures(bytes, trust);
  checkHolder(claims, holder);
  const document = checkPolicyClaims(claims, signers, trust);
  checkPeriod(claims, timeOf(trust), 'the policy');
  checkSerialReached(claims, trust);
  checkSerial(claims.serial, holder.highestSerial ?? 0, 'the policy');
  return { ...describe(claims, signers, trust), document };
}

/** Verifies a policy that one officer has signed, and that still awaits a second. It grants nothing. */
export function verifyProposal(bytes: Uint8Array, trust: Trust): VerifiedPolicy {
  const { envelope, claims } = unseal(POLICY, bytes);
  const signers = verifySigners(envelope, trust, 'the proposal');
  if (claims.approveBy === undefined || signers.chain.length === 0 || signers.approval) {
    throw new TrustError('wrong-type', 'this is a finished policy, and not a proposal');
  }
  const document = checkPolicyClaims(claims, signers, trust);
  checkPeriod({ notBefore: 0, notAfter: Math.min(claims.approveBy, claims.notAfter) }, timeOf(trust), 'the proposal');
  checkSerialReached(claims, trust);
  return { ...describe(claims, signers, trust), document };
}

/** The checks that need no signature. A desk runs them too, before it asks an officer to sign. */
export function checkPolicyClaims(claims: PolicyClaims, signers: Signers, trust: Trust): PolicyDocument {
  checkEntitled(claims, signers, trust);
  checkNotRevoked({ ...claims, ...signers }, trust.revocations);
  checkInOffice(signers, trust);
  const document = policyDocument(claims.document, trust.site);
  checkCeilings(document, bindingAppointments(signers, trust.revocations), trust.site);
  if (isByOneOfficer({ ...claims, ...signers })) checkOneOfficerSuffices(document, trust.site);
  return document;
}

/** A policy with `approveBy` verifies only with its second signature. */
const isByOneOfficer = ({ chain, approveBy }: PolicyClaims & Signers): boolean =>
  chain.length > 0 && approveBy === undefined;

/** The ceilings that a verified policy was held to. A workstation applies them again wherever its links lead. */
export function ceilingsOf(policy: SignedPolicy, { site, revocations }: Trust): Ceiling[] {
  const ceilings = bindingAppointments(policy, revocations)
    .filter(({ scope }) => scope.ceiling !== undefined)
    .map(({ officer, scope }) => ({
      name: `the ceiling of ${officer}`,
      rules: policyDocument(scope.ceiling, site).rules,
    }));
  const alone = isByOneOfficer(policy) && ceilingForOneOfficer(site);
  const all = alone ? [...ceilings, { name: 'dual control', rules: alone.rules }] : ceilings;
  return [...new Map(all.map((ceiling) => [JSON.stringify(ceiling.rules), ceiling])).values()];
}

/**
 * Verifies that officers who are not revoked signed this policy, within their scope. The policy may have expired or
 * been revoked, so it grants nothing. It may also be backdated, so call `checkInOffice` before relying on its claims.
 */
export function verifyPastPolicy(bytes: Uint8Array, trust: Trust, holder: ExpectedHolder = {}): SignedPolicy {
  const { claims, signers } = verifySignatures(bytes, trust);
  checkHolder(claims, holder);
  checkEntitled(claims, signers, trust);
  checkSerialReached(claims, trust);
  return describe(claims, signers, trust);
}

function verifySignatures(bytes: Uint8Array, trust: Trust): { claims: PolicyClaims; signers: Signers } {
  const { envelope, claims } = unseal(POLICY, bytes);
  const signers = verifySigners(envelope, trust, 'the policy');
  if (claims.approveBy !== undefined && !signers.approval) {
    throw new TrustError('second-signature', 'the policy is a proposal, which a second officer has yet to approve');
  }
  if (claims.approveBy === undefined && signers.approval) throw malformed('the policy', 'made for two signatures');
  return { claims, signers };
}

function checkEntitled(claims: PolicyClaims, signers: Signers, trust: Trust): void {
  checkOrganisation(claims, trust, 'the policy');
  checkNotOwn(claims, signers.chain, currentRoot(trust).keys);
  checkIndependent(signers, claims.user, claims.key);
  checkSignersNotRevoked(signers, trust.revocations);
  checkUserAndValidity(claims, bindingAppointments(signers, trust.revocations));
}

/** Verifies an appointment, and returns the chain that ends with it. */
export function verifyAppointment(bytes: Uint8Array, trust: Trust): Chain {
  const chain = verifyChain(bytes, trust);
  checkInOffice({ chain }, trust);
  return chain;
}

/** Proves that the request was made with the key that it names. Whose key that is must be learnt elsewhere. */
export function verifyRequest(bytes: Uint8Array): RequestClaims {
  const { envelope, claims } = unseal(REQUEST, bytes);
  const [{ message, signature }] = envelope.signatures;
  verifySignature(claims.key, message, signature);
  return claims;
}

/** Proves who signed a seal. It speaks of the past, so its signer may since have left office, or its root been replaced. */
export function verifySeal(bytes: Uint8Array, trust: Trust): SealClaims & { readonly signer: string } {
  const { envelope, claims } = unseal(SEAL, bytes);
  checkOrganisation(claims, trust, 'the seal');
  try {
    return { ...claims, signer: signerNames(verifySigners(envelope, trust, 'the seal')) };
  } catch (error) {
    if ((error as TrustError).code !== 'revoked') throw error;
    return verifySeal(bytes, { ...trust, handovers: trust.handovers?.slice(0, -1) });
  }
}

/** What a policy says, unverified: for choosing a token and for showing. */
export function readPolicyClaims(bytes: Uint8Array): SignedPolicy {
  const { envelope, claims } = unseal(POLICY, bytes);
  return describe(claims, readSigners(envelope), { revocations: [] });
}

/** What an object says that it is, unverified. */
export function signedType(bytes: Uint8Array): ObjectType {
  return readEnvelope(bytes, 'the file').type;
}

function describe(claims: PolicyClaims, signers: Signers, { revocations }: Pick<Trust, 'revocations'>): SignedPolicy {
  const end = Math.min(claims.notAfter, ...bindingAppointments(signers, revocations).map(({ notAfter }) => notAfter));
  return { ...claims, ...signers, signer: signerNames(signers), expires: new Date(end * 1000) };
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
function checkNotOwn({ user, key }: PolicyClaims, chain: Chain, rootKeys: readonly PublicKey[]): void {
  if (rootKeys.some((own) => own === key) || chain.some((above) => above.officer === user || above.key === key)) {
    throw new TrustError('self-signed', `${user} may not sign their own policy, nor may their deputy`);
  }
}

function checkUserAndValidity(claims: PolicyClaims, binding: Chain): void {
  if (claims.serial > claims.notAfter) throw malformed("the policy's serial", 'no later than its expiry');
  // From the bottom up, so that a refusal names the signer before those above them.
  for (const signer of binding.toReversed()) {
    if (!covers(signer, claims.user)) {
      throw new TrustError('out-of-scope', `${signer.officer} may not sign for ${claims.user}`);
    }
    if (claims.notAfter - claims.notBefore > signer.scope.maxValidity) {
      throw new TrustError('out-of-scope', `${signer.officer} may not sign for more than ${longestValidity(signer)}`);
    }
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
