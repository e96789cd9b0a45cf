/** All that an officer should know of a policy before signing it. Unlike signing, it does not stop at the first fault. */
import {
  accessUnderDualControl,
  beyondCeiling,
  bindingAppointments,
  checkPolicy,
  comparePolicies,
  compileSite,
  type Period,
  policyDocument,
  type PolicyDocument,
  preparePolicy,
  rulesByHours,
  type RulesInHours,
  type Signers,
  type TestResult,
  testResults,
  TrustError,
  validatePolicy,
  verifyPolicy,
} from '../../policy-schema/index.js';
import { attempt } from './errors.js';
import type { Desk } from './folder.js';
import type { PastPolicy } from './lookup.js';
import { serialAfter } from './policies.js';
import type { Recipient } from './recipient.js';
import type { Signatory } from './signatory.js';

export interface PolicyPreview {
  readonly name: string;
  readonly gained: readonly string[];
  readonly lost: readonly string[];
  readonly timezone: string;
  readonly hours: readonly RulesInHours[];
  readonly tests: readonly TestResult[];
  readonly warnings: readonly string[];
  /** One for each ceiling that binds the signers. `excess` is empty if the policy is within it. */
  readonly ceilings: readonly { readonly officer: string; readonly excess: readonly string[] }[];
  readonly underDualControl: readonly string[];
}

export const signersOf = ({ chain, cosigners }: Signatory): Signers => ({ chain, approval: cosigners?.[0]?.chain });

/** The rules of a policy on record, with the tests that were kept beside it. */
export const documentOf = ({ document, tests }: PastPolicy): PolicyDocument => ({ ...validatePolicy(document), tests });

/** Undefined for a policy that is not valid now, since that gives no access. */
export function rulesInForce(desk: Desk, policy: PastPolicy | undefined): PolicyDocument | undefined {
  const current = policy && attempt(() => verifyPolicy(policy.bytes, desk.trust));
  return current instanceof TrustError ? undefined : current?.document;
}

export function previewPolicy(
  desk: Desk,
  before: PolicyDocument | undefined,
  after: PolicyDocument,
  signers: Signers,
): PolicyPreview {
  const { site, revocations } = desk.trust;
  const compiled = compileSite(site);
  const ceilings = bindingAppointments(signers, revocations)
    .filter(({ scope }) => scope.ceiling !== undefined)
    .map(({ officer, scope }) => ({
      officer,
      excess: beyondCeiling(after, policyDocument(scope.ceiling, site), compiled),
    }));
  return {
    name: after.name,
    ...comparePolicies(before, after, compiled),
    timezone: site.timezone,
    hours: rulesByHours(after, compiled),
    tests: testResults(after, compiled),
    warnings: checkPolicy(after, compiled).warnings.map(({ message }) => message),
    ceilings,
    underDualControl: accessUnderDualControl(after, site),
  };
}

/** What the holder would lose if their policy stopped. */
export function accessOf(desk: Desk, policy: PastPolicy | undefined): readonly string[] {
  const document = rulesInForce(desk, policy);
  return document ? comparePolicies(undefined, document, compileSite(desk.trust.site)).gained : [];
}

interface Intended extends Period, Pick<Recipient, 'user' | 'key'> {
  readonly document: PolicyDocument;
  readonly before: PastPolicy | undefined;
  readonly isProposal?: boolean;
}

/** Why these signers may not sign it, if they may not. */
export function refusalOf(
  desk: Desk,
  { before, isProposal, ...intended }: Intended,
  by: Signatory,
): string | undefined {
  const claims = {
    ...intended,
    organisation: desk.trust.site.organisation,
    serial: serialAfter(desk, intended.user, before),
    document: { ...intended.document, tests: undefined },
    approveBy: isProposal ? intended.notAfter : undefined,
  };
  const prepared = attempt(() => preparePolicy(claims, by, desk.trust));
  return prepared instanceof TrustError ? prepared.message : undefined;
}
