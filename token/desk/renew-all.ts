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
import { dependsOn, newestPolicies, type PastPolicy } from './lookup.js';
import { reissuePolicy } from './policies.js';
import type { DeskSession } from './session.js';
import { findSignatory, type SignerChoice } from './signatory.js';
import { requireConfirmation } from './ui.js';
import { now, type ValidityOptions } from './validity.js';

export interface RenewAllOptions {
  /** The officer on whom the policies depend. Without one, the policies are those that are refused before their end. */
  readonly signedBy?: string;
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
function policiesToRenew(desk: Desk, signedBy: string | undefined): PastPolicy[] {
  const isWanted = (policy: PastPolicy): boolean =>
    signedBy === undefined
      ? !passes(() => verifyPolicy(policy.bytes, desk.trust))
      : dependsOn(policy, ({ officer }) => officer === signedBy);
  const isRevoked = (policy: PastPolicy): boolean =>
    !passes(() => checkNotRevoked({ ...policy, chain: [], approval: undefined }, desk.trust.revocations));
  return newestPolicies(desk).filter((policy) => policy.notAfter > now() && !isRevoked(policy) && isWanted(policy));
}

/** Each policy is a signature of its own, and so a touch. One that the signers may not sign does not stop the others. */
export async function renewAll(session: DeskSession, options: RenewAllOptions): Promise<Renewal[]> {
  const { desk, ui } = session;
  const policies = policiesToRenew(desk, options.signedBy);
  if (policies.length === 0) return [];
  const by = await findSignatory(session, options.signer);
  const users = policies.map(({ user }) => user).join(', ');
  await requireConfirmation(ui, `This renews the policy of ${counted(policies.length, 'user')}: ${users}.`);

  const renewals: Renewal[] = [];
  for (const latest of policies) {
    const { user, key } = latest;
    try {
      const policy = await reissuePolicy(session, { user, key }, latest, { by, validity: options.validity });
      renewals.push({ user, policy });
    } catch (error) {
      if (!(error instanceof TrustError || error instanceof PolicyError)) throw error;
      renewals.push({ user, problem: error.message });
    }
  }
  return renewals;
}
