/** Issuing a policy: test it, show what it changes, sign it, record it and deliver it. */
import { counted } from '../../common/index.js';
import {
  checkCeilings,
  checkNotRevoked,
  checkPolicy,
  comparePolicies,
  compileSite,
  formatTime,
  type Loaded,
  type PolicyDocument,
  PolicyError,
  preparePolicy,
  readPolicyClaims,
  type SignedPolicy,
  type Trust,
  TrustError,
  validatePolicy,
  verifyPolicy,
} from '../../policy-schema/index.js';
import { attempt, DeskError } from './errors.js';
import { latestPolicy, type PastPolicy } from './lookup.js';
import type { Recipient } from './recipient.js';
import { toBase64 } from './records.js';
import type { DeskSession } from './session.js';
import { findSignatory, type SignerChoice } from './signatory.js';
import type { DeskUi } from './ui.js';
import { chosenPeriod, DAY, firstValidMoment, nextSerial, now, type ValidityOptions } from './validity.js';

const DEFAULT_VALIDITY = 90 * DAY;

/** With the source of its file, if it has one, problems are reported with their lines. */
export type DraftPolicy = Pick<Loaded<PolicyDocument>, 'document'> & Partial<Loaded<PolicyDocument>>;

/** A policy whose tests have passed. They are kept apart, because they are recorded but not signed. */
export interface TestedPolicy {
  readonly document: PolicyDocument;
  readonly tests: PolicyDocument['tests'];
}

export interface IssueOptions {
  readonly signer?: SignerChoice;
  readonly validity?: ValidityOptions;
  /** Receives the signed object once it is on record, before it is written to a token, which may fail. */
  readonly onSigned?: (object: Uint8Array) => void;
}

/** A step of its own, so that a faulty policy is refused before anyone has to find a token. */
export function testPolicy({ desk, ui }: DeskSession, draft: DraftPolicy): TestedPolicy {
  const { failures, warnings } = checkPolicy(draft, compileSite(desk.trust.site));
  const [failure, ...more] = failures;
  if (failure) throw new PolicyError([failure, ...more]);
  if (warnings.length > 0) ui.report({ kind: 'policy-warnings', warnings });
  const { tests, ...document } = draft.document;
  if (tests?.length) ui.note(`Policy ${document.name}: ${counted(tests.length, 'test')} passed`);
  return { document, tests };
}

function reportChanges(
  ui: DeskUi,
  trust: Trust,
  user: string,
  before: PastPolicy | undefined,
  after: PolicyDocument,
): void {
  // A policy that is not valid now gives no access, so then all of the new one is shown as gained.
  const current = before && attempt(() => verifyPolicy(before.bytes, trust));
  if (current instanceof TrustError) ui.note(`${user} has no policy in force: ${current.message}`);
  const old = current instanceof TrustError ? undefined : current?.document;
  const { gained, lost } = comparePolicies(old, after, compileSite(trust.site));
  ui.report({ kind: 'access-change', user, gained, lost });
}

export async function issuePolicy(
  session: DeskSession,
  recipient: Recipient,
  { document, tests }: TestedPolicy,
  options: IssueOptions = {},
  defaultValidity = DEFAULT_VALIDITY,
): Promise<SignedPolicy> {
  const { desk, ui } = session;
  const { user, key, held } = recipient;
  const before = latestPolicy(desk, user, recipient.wallet);
  const by = await findSignatory(session, options.signer, held?.attached);

  const revoked = desk.trust.revocations.flatMap(({ policies }) => policies.filter((entry) => entry.user === user));
  const serial = nextSerial([before?.serial ?? 0, ...revoked.map((entry) => entry.serial)]);
  const longest = Math.min(defaultValidity, by.chain.at(-1)?.scope.maxValidity ?? Infinity);
  const period = chosenPeriod(options.validity, (start) => start + longest);
  const claims = { organisation: desk.trust.site.organisation, user, key, serial, ...period, document };
  const prepared = preparePolicy(claims, by, desk.trust);
  await recipient.checkRoom?.({ policy: prepared.standIn });

  reportChanges(ui, desk.trust, user, before, document);
  const end = Math.min(period.notAfter, ...by.chain.map(({ notAfter }) => notAfter));
  const reason = end < period.notAfter ? ", when the signer's appointment ends" : '';
  ui.note(`Valid from ${formatTime(period.notBefore)} until ${formatTime(end)}${reason}`);
  if (held && period.notBefore > now()) ui.note(`${user} cannot log in with this token before it starts`);
  const policy = await prepared.sign();
  verifyPolicy(policy, { ...desk.trust, now: firstValidMoment(period) }, { user, key });

  // It is recorded before it is delivered, so that the desk has a record of every policy that exists.
  desk.records.add({ kind: 'policy', user, object: toBase64(policy), tests });
  options.onSigned?.(policy);
  await held?.receive({ policy });
  return readPolicyClaims(policy);
}

/** Issues the same rules for the same length of time, checked against today's site file and the signer's scope. */
export async function renewPolicy(
  session: DeskSession,
  recipient: Recipient,
  options?: IssueOptions,
): Promise<SignedPolicy> {
  const { desk } = session;
  const latest = latestPolicy(desk, recipient.user, recipient.wallet);
  if (!latest) {
    const hint = 'Give them one with `pulse-token policy provision`.';
    throw new DeskError('not-found', `${recipient.user} has no policy to renew`, hint);
  }
  // The key is left out so that a policy can move to the token that replaces a revoked one.
  checkNotRevoked({ ...latest, key: undefined }, desk.trust.revocations);
  const document = { ...validatePolicy(latest.document), tests: latest.tests };
  // Otherwise a policy that exceeded its first signer's ceiling would become valid when a more senior officer renews it.
  checkCeilings(document, latest.chain, desk.trust.site);
  return issuePolicy(
    session,
    recipient,
    testPolicy(session, { document }),
    options,
    latest.notAfter - latest.notBefore,
  );
}
