/** Renewing many policies in one go: those that depend on an officer who is leaving, or all that have stopped. */
import { counted } from '../../common/index.js';
import {
  checkNotRevoked,
  PolicyError,
  type SignedPolicy,
  TrustError,
  verifyPolicy,
} from '../../policy-schema/index.js';
import { passes } from './errors.js';
import type { Desk } from './folder.js';
import { dependsOn, latestPolicy, newestPolicies, type PastPolicy } from './lookup.js';
import { reissuePolicy } from './policies.js';
import type { DeskSession } from './session.js';
import { findSignatory, type SignerChoice } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { now, type ValidityOptions } from './validity.js';

export interface RenewAllOptions {
  /** The officer on whom the policies depend. Without one, the policies are those that are refused before their end. */
  readonly signedBy?: string;
  /** In place of either, the policies of these users, whether or not they have run out. */
  readonly users?: readonly string[];
  readonly signer?: SignerChoice;
  readonly validity?: ValidityOptions;
}

/** It has either the new policy, or the reason why there is none. */
export interface Renewal {
  readonly user: string;
  readonly policy?: SignedPolicy;
  readonly problem?: string;
}

/** A policy that has run out, or whose holder has been revoked, was meant to stop, whatever became of its signers. */
export function policiesToRenew(desk: Desk, { signedBy, users }: RenewAllOptions): PastPolicy[] {
  const named = new Set(users);
  const isWanted = (policy: PastPolicy): boolean =>
    signedBy === undefined
      ? !passes(() => verifyPolicy(policy.bytes, desk.trust))
      : dependsOn(policy, ({ officer }) => officer === signedBy);
  const isRevoked = (policy: PastPolicy): boolean =>
    !passes(() => checkNotRevoked({ ...policy, chain: [], approval: undefined }, desk.trust.revocations));
  const isChosen = (policy: PastPolicy): boolean =>
    users ? named.has(policy.user) : policy.notAfter > now() && isWanted(policy);
  return newestPolicies(desk).filter((policy) => isChosen(policy) && !isRevoked(policy));
}

/** A renewal has a higher serial, so it would put the old rules in place of any that are due to start. */
function checkStillLatest(desk: Desk, { user, serial }: PastPolicy): void {
  if ((latestPolicy(desk, user)?.serial ?? 0) <= serial) return;
  throw new TrustError('superseded', `${user} has a later policy, which a renewal would cancel`);
}

/** Each policy is a signature of its own, and so a touch. One that the signers may not sign does not stop the others. */
export async function renewAll(session: DeskSession, options: RenewAllOptions): Promise<Renewal[]> {
  const { desk, ui } = session;
  const policies = policiesToRenew(desk, options);
  if (policies.length === 0) return [];
  const by = await findSignatory(session, options.signer);
  const users = policies.map(({ user }) => user).join(', ');
  await requireConfirmation(ui, `This renews the policy of ${counted(policies.length, 'user')}: ${users}.`);

  const renewals: Renewal[] = [];
  for (const latest of policies) {
    const { user, key } = latest;
    try {
      checkStillLatest(desk, latest);
      const policy = await reissuePolicy(session, { user, key }, latest, { by, validity: options.validity });
      renewals.push({ user, policy });
    } catch (error) {
      if (!(error instanceof TrustError || error instanceof PolicyError)) throw error;
      renewals.push({ user, problem: error.message });
    }
  }
  return renewals;
}
