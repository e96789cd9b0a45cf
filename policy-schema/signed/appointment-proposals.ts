/**
 * A deputy's appointment that one officer has signed and a second has yet to. Only a site whose `dual-control` lists
 * `appointments` has these, because any other would take the first signature as enough.
 */
import { APPOINTMENTS } from '../language/vocabulary.js';
import { type Chain, checkPeriod, verifyChain } from './chain.js';
import { APPOINTMENT, type AppointmentClaims } from './claims.js';
import { cosign, type Format, type Issuer, placeholderEnvelope, seal, unseal } from './envelope.js';
import { TrustError } from './error.js';
import type { PublicKey } from './keys.js';
import { checkSignersNotRevoked, timeOf } from './revocations.js';
import { type Prepared, prepareAppointment } from './sign.js';
import { type Trust, verifyAppointment } from './verify.js';

export interface AppointmentProposal {
  readonly claims: AppointmentClaims;
  /** The chain of the officer who proposes it. */
  readonly chain: Chain;
  readonly approveBy: number;
}

/** An appointment has no field for it, so the time to approve one is fixed: this many seconds from its start. */
const APPROVE_WITHIN = 3 * 86400;

/** Without its first version, in which there is no place for a second signature. */
const PROPOSED: Format<AppointmentClaims> = { type: APPOINTMENT.type, claims: APPOINTMENT.claims };

export const takesTwoToAppoint = ({ site }: Pick<Trust, 'site'>): boolean =>
  site['dual-control']?.includes(APPOINTMENTS) ?? false;

export function prepareAppointmentProposal(claims: AppointmentClaims, by: Issuer, trust: Trust): Prepared {
  if (!by.appointment || !takesTwoToAppoint(trust)) {
    throw new TrustError('wrong-type', 'this appointment needs no second officer', { hint: 'Appoint them directly.' });
  }
  // The officer's own appointment is still held to dual control.
  verifyAppointment(by.appointment, trust);
  const alone = { ...by, cosigners: [] };
  prepareAppointment(claims, alone, { ...trust, site: { ...trust.site, 'dual-control': [] } });
  return { standIn: placeholderEnvelope(PROPOSED, claims, alone), sign: () => seal(PROPOSED, claims, alone) };
}

export function verifyAppointmentProposal(bytes: Uint8Array, trust: Trust): AppointmentProposal {
  const { envelope, claims } = unseal(APPOINTMENT, bytes);
  const whole = verifyChain(bytes, trust);
  if (!envelope.appointment || envelope.version === 1 || envelope.signatures.length > 1) {
    throw new TrustError('wrong-type', 'this is a finished appointment, and not a proposal');
  }
  const chain = verifyAppointment(envelope.appointment, trust);
  checkSignersNotRevoked({ chain: whole }, trust.revocations);
  const approveBy = Math.min(claims.notBefore + APPROVE_WITHIN, claims.notAfter);
  checkPeriod({ notBefore: 0, notAfter: approveBy }, timeOf(trust), 'the proposal');
  return { claims, chain, approveBy };
}

/** The second officer's signature, after the same checks as if both were at one desk. */
export function prepareAppointmentApproval(proposal: Uint8Array, by: Issuer, trust: Trust): Pick<Prepared, 'sign'> {
  const { claims, chain } = verifyAppointmentProposal(proposal, trust);
  const { envelope } = unseal(APPOINTMENT, proposal);
  if (!by.appointment) throw new TrustError('unknown-signer', 'only an appointed officer can approve a proposal');
  const first = { ...by, key: chain.at(-1)?.key as PublicKey, appointment: envelope.appointment };
  prepareAppointment(claims, { ...first, cosigners: [by] }, trust);
  return { sign: () => cosign(envelope, by) };
}
