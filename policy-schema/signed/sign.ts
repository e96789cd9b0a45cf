/**
 * Creates signed objects. Each `prepare…` function makes the checks that a workstation will, so a refusal, or a policy
 * too large for its token, is known before the signer is asked for a fingerprint.
 */
import type { SiteDocument } from '../language/documents.js';
import { type Chain, checkDelegation, checkOrganisation } from './chain.js';
import {
  APPOINTMENT,
  type AppointmentClaims,
  POLICY,
  type PolicyClaims,
  REQUEST,
  type RequestClaims,
  type RevocationClaims,
  REVOCATIONS,
  SITE,
} from './claims.js';
import { policyDocument } from './documents.js';
import { encodeClaims, type Format, seal, placeholderEnvelope } from './envelope.js';
import { TrustError } from './error.js';
import type { Signer } from './keys.js';
import { checkChainNotRevoked, checkRevoker, timeOf } from './revocations.js';
import { checkCeilings, checkPolicyClaims, type Trust, verifyAppointment } from './verify.js';

/** Someone who signs: the root, or an officer with their appointment. */
export interface Issuer extends Signer {
  readonly appointment?: Uint8Array;
}

export interface Prepared {
  /** The object with random bytes for its signature: as large as the real one, and no easier to compress. */
  readonly standIn: Uint8Array;
  sign(): Promise<Uint8Array>;
}

function prepare<T>(format: Format<T>, claims: T, by: Issuer): Prepared {
  return {
    standIn: placeholderEnvelope(format.type, encodeClaims(format, claims), by.appointment),
    sign: () => seal(format, claims, by, by.appointment),
  };
}

function checkIssuerKey(by: Issuer, chain: Chain, trust: Trust): Chain {
  if (by.key !== (chain.at(-1)?.key ?? trust.root)) {
    throw new TrustError('unknown-signer', "the signing key is neither the root's nor an appointed officer's");
  }
  return chain;
}

const currentChain = (by: Issuer, trust: Trust): Chain =>
  checkIssuerKey(by, by.appointment ? verifyAppointment(by.appointment, trust) : [], trust);

export function preparePolicy(claims: PolicyClaims, by: Issuer, trust: Trust): Prepared {
  const prepared = prepare(POLICY, claims, by);
  checkPolicyClaims(claims, currentChain(by, trust), trust);
  return prepared;
}

export function prepareAppointment(claims: AppointmentClaims, by: Issuer, trust: Trust): Prepared {
  const prepared = prepare(APPOINTMENT, claims, by);
  const above = currentChain(by, trust);
  checkOrganisation(claims, trust, 'the appointment');
  checkDelegation(claims, above);
  checkChainNotRevoked([...above, claims], trust.revocations);
  const { ceiling } = claims.scope;
  if (ceiling !== undefined) checkCeilings(policyDocument(ceiling, trust.site, 'the ceiling'), above, trust.site);
  return prepared;
}

export function prepareRevocations(claims: RevocationClaims, by: Issuer, trust: Trust): Prepared {
  const prepared = prepare(REVOCATIONS, claims, by);
  checkRevoker(claims, currentChain(by, trust), timeOf(trust));
  return prepared;
}

export const signSite = (site: SiteDocument, root: Signer): Promise<Uint8Array> => seal(SITE, site, root);

export const signRequest = (claims: RequestClaims, holder: Signer): Promise<Uint8Array> =>
  seal(REQUEST, claims, holder);
