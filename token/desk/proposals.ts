/** The second officer's part when the two are apart: working out what a proposal grants, and approving it. */
import {
  accessUnderDualControl,
  comparePolicies,
  compileSite,
  formatTime,
  keyId,
  prepareApproval,
  type SignedPolicy,
  toSeconds,
  TrustError,
  type VerifiedPolicy,
  verifyPolicy,
  verifyProposal,
} from '../../policy-schema/index.js';
import { DeskError, passes } from './errors.js';
import type { Desk } from './folder.js';
import { keysOf, latestPolicy } from './lookup.js';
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
function checkHoldersKey(desk: Desk, { user, key }: SignedPolicy, heard: string | undefined): void {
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
  desk.records.add({ kind: 'policy', user, object: toBase64(policy) });
  options.onSigned?.(policy);
  return verified;
}
