/** The second officer's part when the two are apart: working out what a proposal grants, and approving it. */
import {
  accessUnderDualControl,
  type AppointmentClaims,
  type Chain,
  comparePolicies,
  compileSite,
  formatTime,
  keyId,
  prepareAppointmentApproval,
  prepareApproval,
  type SignedPolicy,
  signerName,
  toSeconds,
  TrustError,
  type VerifiedPolicy,
  verifyAppointmentProposal,
  verifyPolicy,
  verifyProposal,
} from '../../policy-schema/index.js';
import { DeskError, passes } from './errors.js';
import type { Desk } from './folder.js';
import { appointmentsOf, keysOf, latestPolicy, testsProposed } from './lookup.js';
import { keepAppointment, reportAppointment } from './officers.js';
import { type IssueOptions, reportChanges } from './policies.js';
import { toBase64 } from './records.js';
import type { DeskSession } from './session.js';
import { findSignatory } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { firstValidMoment } from './validity.js';

export interface ApprovalOptions extends Pick<IssueOptions, 'signer' | 'onSigned'> {
  /** The id of the holder's key, as the second officer heard it from them. */
  readonly keyId?: string;
}

/** Otherwise the first officer could name a token of their own as the holder's. */
export function checkHoldersKey(
  desk: Desk,
  { user, key }: Pick<SignedPolicy, 'user' | 'key'>,
  heard: string | undefined,
): void {
  if (heard !== undefined && heard !== (key && keyId(key))) {
    throw new TrustError('wrong-token', 'the proposal is not for the key with that id');
  }
  if (!key || heard !== undefined || keysOf(desk, user).includes(key)) return;
  const hint = `Have ${user} read you the key id from \`pulse-token info\`, and give it with --key-id.`;
  throw new DeskError('unknown-key', `the proposal is for a key that this desk does not know as ${user}'s`, hint);
}

/** All of it comes from the signed bytes and this desk's site file, and none from the first officer's say-so. */
function show({ desk, ui }: DeskSession, proposed: VerifiedPolicy): void {
  const { user, key, signer, document, notBefore, expires } = proposed;
  const { site } = desk.trust;
  ui.note(`${signer} proposes the policy ${document.name} for ${user}, ${key ? `key ${keyId(key)}` : 'with no token'}`);
  ui.note(`Valid from ${formatTime(notBefore)} until ${formatTime(toSeconds(expires))}`);
  const granted = comparePolicies(undefined, document, compileSite(site)).gained;
  ui.report({ kind: 'proposal', user, granted, underDualControl: accessUnderDualControl(document, site) });
  const before = latestPolicy(desk, user);
  if (before && passes(() => verifyPolicy(before.bytes, desk.trust)))
    reportChanges(ui, desk.trust, user, before, document);
}

export async function approveProposal(
  session: DeskSession,
  proposal: Uint8Array,
  options: ApprovalOptions = {},
): Promise<SignedPolicy> {
  const { desk, ui } = session;
  const proposed = verifyProposal(proposal, desk.trust);
  const { user, serial } = proposed;
  if (serial <= (latestPolicy(desk, user)?.serial ?? 0)) {
    throw new TrustError('superseded', `${user} has been given this policy, or a later one, since it was proposed`);
  }
  checkHoldersKey(desk, proposed, options.keyId);
  show(session, proposed);
  const prepared = prepareApproval(proposal, await findSignatory(session, options.signer), desk.trust);
  await requireConfirmation(ui, `Your signature gives ${user} this policy.`);
  const policy = await prepared.sign();
  const verified = verifyPolicy(policy, { ...desk.trust, now: firstValidMoment(proposed) });
  desk.records.add({ kind: 'policy', user, object: toBase64(policy), tests: testsProposed(desk, user, serial) });
  options.onSigned?.(policy);
  return verified;
}

/** Whether the desk has this appointment with its second signature, or one that was made after it. */
export function isAppointedSince(desk: Desk, { officer, key, notBefore }: AppointmentClaims): boolean {
  const own = appointmentsOf(desk, officer).flatMap((chain) => chain.slice(-1));
  return own.some(
    (each) => each.key === key && (each.notBefore > notBefore || (each.notBefore === notBefore && !!each.approval)),
  );
}

export async function approveOfficer(
  session: DeskSession,
  proposal: Uint8Array,
  options: ApprovalOptions = {},
): Promise<Chain> {
  const { desk, ui } = session;
  const { claims, chain } = verifyAppointmentProposal(proposal, desk.trust);
  const { officer, key } = claims;
  if (isAppointedSince(desk, claims)) {
    throw new TrustError(
      'superseded',
      `${officer} has been given this appointment, or a later one, since it was proposed`,
    );
  }
  checkHoldersKey(desk, { user: officer, key }, options.keyId);
  ui.note(`${signerName(chain)} proposes ${officer} as a deputy, key ${keyId(key)}`);
  reportAppointment(session, claims, chain);
  const prepared = prepareAppointmentApproval(proposal, await findSignatory(session, options.signer), desk.trust);
  await requireConfirmation(ui, `Your signature makes ${officer} a deputy.`);
  const appointment = await prepared.sign();
  const approved = keepAppointment(desk, appointment);
  options.onSigned?.(appointment);
  return approved;
}
