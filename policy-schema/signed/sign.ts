/**
 * Creates signed objects. Each `prepare…` function makes the checks that a workstation will, so a refusal, or a policy
 * too large for its token, is known before the signer is asked for a fingerprint.
 */
import type { SiteDocument } from '../language/documents.js';
import { type Chain, checkAppointment, checkDelegation, type Signers } from './chain.js';
import {
  APPOINTMENT,
  type AppointmentClaims,
  HANDOVER,
  type HandoverClaims,
  POLICY,
  type PolicyClaims,
  REQUEST,
  type RequestClaims,
  type RevocationClaims,
  REVOCATIONS,
  SEAL,
  type SealClaims,
  SITE,
} from './claims.js';
import { policyDocument } from './documents.js';
import { checkDeputiesApproved } from './dual-control.js';
import { cosign, type Format, type Issuer, placeholderEnvelope, readEnvelope, seal } from './envelope.js';
import { TrustError } from './error.js';
import type { Signer } from './keys.js';
import { bindingAppointments } from './replacements.js';
import { checkRevoker, checkSignersNotRevoked, checkStillInScope, timeOf } from './revocations.js';
import { checkHandover, currentRoot } from './root.js';
import { checkCeilings, checkPolicyClaims, type Trust, verifyAppointment, verifyProposal } from './verify.js';

export type { Issuer };

export interface Prepared {
  /** The object with random bytes for its signature: as large as the real one, and no easier to compress. */
  readonly standIn: Uint8Array;
  sign(): Promise<Uint8Array>;
}

function prepare<T>(format: Format<T>, claims: T, by: Issuer): Prepared {
  return { standIn: placeholderEnvelope(format, claims, by), sign: () => seal(format, claims, by) };
}

const notAppointed = (): TrustError =>
  new TrustError('unknown-signer', "the signing key is neither the root's nor an appointed officer's");

function officersChain({ key, appointment }: Issuer, trust: Trust): Chain {
  const chain = appointment ? verifyAppointment(appointment, trust) : [];
  if (key !== chain.at(-1)?.key) throw notAppointed();
  return chain;
}

function checkIsRoot(by: Issuer, trust: Trust): void {
  const { keys, threshold } = currentRoot(trust);
  const signing = [by, ...(by.cosigners ?? [])];
  if (signing.some(({ key, appointment }) => appointment ?? !keys.includes(key))) throw notAppointed();
  if (new Set(signing.map(({ key }) => key)).size < Math.max(threshold, signing.length)) {
    throw new TrustError('second-signature', `the root signs with ${threshold} different keys`);
  }
}

function signersOf(by: Issuer, trust: Trust): Signers {
  if (!by.appointment) {
    checkIsRoot(by, trust);
    return { chain: [] };
  }
  const [chain, second] = [officersChain(by, trust), by.cosigners?.[0]];
  return second ? { chain, approval: officersChain(second, trust) } : { chain };
}

/** With `approveBy` and one officer, the result is a proposal. */
export function preparePolicy(given: PolicyClaims, by: Issuer, trust: Trust): Prepared {
  const claims = by.appointment && by.cosigners?.length ? { ...given, approveBy: given.serial } : given;
  const prepared = prepare(POLICY, claims, by);
  checkPolicyClaims(claims, signersOf(by, trust), trust);
  return prepared;
}

/** The second officer's signature, which makes a policy of a proposal. */
export function prepareApproval(proposal: Uint8Array, by: Issuer, trust: Trust): Pick<Prepared, 'sign'> {
  const proposed = verifyProposal(proposal, trust);
  checkPolicyClaims(proposed, { chain: proposed.chain, approval: officersChain(by, trust) }, trust);
  return { sign: () => cosign(readEnvelope(proposal, 'the proposal'), by) };
}

export function prepareAppointment(claims: AppointmentClaims, by: Issuer, trust: Trust): Prepared {
  const prepared = prepare(APPOINTMENT, claims, by);
  const signers = signersOf(by, trust);
  const binding = bindingAppointments(signers, trust.revocations);
  const appointed = { chain: [...signers.chain, { ...claims, approval: signers.approval }] };
  checkAppointment(claims, signers, trust);
  for (const superior of binding) checkDelegation(claims, [superior]);
  checkSignersNotRevoked(appointed, trust.revocations);
  checkDeputiesApproved(appointed, trust.site);
  const { ceiling } = claims.scope;
  if (ceiling !== undefined) checkCeilings(policyDocument(ceiling, trust.site, 'the ceiling'), binding, trust.site);
  return prepared;
}

export function prepareRevocations(claims: RevocationClaims, by: Issuer, trust: Trust): Prepared {
  const prepared = prepare(REVOCATIONS, claims, by);
  const { chain } = signersOf(by, trust);
  checkRevoker(claims, chain, timeOf(trust));
  checkStillInScope({ ...claims, chain }, trust.revocations);
  return prepared;
}

/** `by` is the root that is replaced. The handover takes effect in a site file that the new root signs. */
export function prepareHandover(claims: HandoverClaims, by: Issuer, trust: Trust): Prepared {
  checkHandover(claims, trust);
  checkIsRoot(by, trust);
  return prepare(HANDOVER, claims, by);
}

export function prepareSeal(claims: SealClaims, by: Issuer, trust: Trust): Prepared {
  signersOf(by, trust);
  return prepare(SEAL, claims, by);
}

/** `handovers` are all that there have been, signed, oldest first. */
export const signSite = (
  site: SiteDocument,
  root: Issuer,
  handovers: readonly Uint8Array[] = [],
): Promise<Uint8Array> => seal(SITE, { handovers, document: site }, root);

export const signRequest = (claims: RequestClaims, holder: Signer): Promise<Uint8Array> =>
  seal(REQUEST, claims, { key: holder.key, sign: (message) => holder.sign(message) });
