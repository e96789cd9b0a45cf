/** Issuing a policy: test it, show what it changes, sign it, record it and deliver it. */
import { counted, UsageError } from '../../common/index.js';
import {
  checkCeilings,
  checkNotRevoked,
  checkPolicy,
  comparePolicies,
  compileSite,
  formatTime,
  linksOf,
  type Loaded,
  type Period,
  type PolicyClaims,
  type PolicyDocument,
  PolicyError,
  preparePolicy,
  readPolicyClaims,
  toSeconds,
  type SignedPolicy,
  type Trust,
  TrustError,
  validatePolicy,
  verifyPolicy,
  verifyProposal,
} from '../../policy-schema/index.js';
import { attempt, DeskError } from './errors.js';
import type { Desk } from './folder.js';
import { latestPolicy, type PastPolicy } from './lookup.js';
import type { Recipient } from './recipient.js';
import { toBase64 } from './records.js';
import type { DeskSession } from './session.js';
import {
  findSignatory,
  hintingAtSecondSigner,
  longestValidity,
  ownAppointments,
  type Signatory,
  type SignerChoice,
} from './signatory.js';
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
  /** Who signs, if they have been found already. */
  readonly by?: Signatory;
  /** Makes it a proposal, which a second officer may approve for this many seconds. */
  readonly approveWithin?: number;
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

export function reportChanges(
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

type Terms = Omit<PolicyClaims, 'organisation' | 'user' | 'key' | 'document'> & { readonly document: PolicyDocument };

interface Delivery extends Pick<IssueOptions, 'onSigned'> {
  /** What it goes on record as. */
  readonly kind: 'policy' | 'proposal' | 'loan';
  readonly tests?: PolicyDocument['tests'];
  /** Shows what is about to be signed, once it is known that it can be. */
  readonly show?: () => void;
}

/** Lets an operation refuse before it enrols a token for a policy that these signers could not give. */
export function checkCanSign(desk: Desk, { organisation, user, document }: PolicyClaims, by: Signatory): void {
  const claims = { organisation, user, serial: now(), notBefore: now(), notAfter: now() + 1, document };
  hintingAtSecondSigner(() => preparePolicy(claims, by, desk.trust));
}

export async function signPolicy(
  { desk, ui }: DeskSession,
  recipient: Recipient,
  terms: Terms,
  by: Signatory,
  { kind, tests, show, onSigned }: Delivery,
): Promise<SignedPolicy> {
  const { user, key, held } = recipient;
  // Nothing enforces the description, and leaving it out makes room on the smallest tokens for the second chain.
  const isForTwo = kind === 'proposal' || ownAppointments(by).length > 1;
  const document = isForTwo ? { ...terms.document, description: undefined } : terms.document;
  const claims = { organisation: desk.trust.site.organisation, user, key, ...terms, document };
  const prepared = hintingAtSecondSigner(() => preparePolicy(claims, by, desk.trust));
  await recipient.checkRoom?.({ policy: prepared.standIn });

  show?.();
  const end = toSeconds(readPolicyClaims(prepared.standIn).expires);
  const reason = end < terms.notAfter ? ", when the signer's appointment ends" : '';
  ui.note(`Valid from ${formatTime(terms.notBefore)} until ${formatTime(end)}${reason}`);
  if (held && terms.notBefore > now()) ui.note(`${user} cannot log in with this token before it starts`);
  const policy = await prepared.sign();
  if (kind === 'proposal') verifyProposal(policy, desk.trust);
  else verifyPolicy(policy, { ...desk.trust, now: firstValidMoment(terms) }, { user, key });

  // It is recorded before it is delivered, so that the desk has a record of every policy that exists.
  desk.records.add({ kind, user, object: toBase64(policy), tests });
  onSigned?.(policy);
  await held?.receive({ policy });
  return readPolicyClaims(policy);
}

export function serialAfter(desk: Desk, user: string, before: PastPolicy | undefined): number {
  const revoked = desk.trust.revocations.flatMap(({ policies }) => policies.filter((entry) => entry.user === user));
  return nextSerial([before?.serial ?? 0, ...revoked.map((entry) => entry.serial)]);
}

export function policyPeriod(by: Signatory, validity?: ValidityOptions, usualLength = DEFAULT_VALIDITY): Period {
  return chosenPeriod(validity, (start) => start + Math.min(usualLength, longestValidity(by)));
}

export async function issuePolicy(
  session: DeskSession,
  recipient: Recipient,
  { document, tests }: TestedPolicy,
  options: IssueOptions = {},
  defaultValidity = DEFAULT_VALIDITY,
): Promise<SignedPolicy> {
  const { desk, ui } = session;
  const { user, held } = recipient;
  const { approveWithin, onSigned } = options;
  const before = latestPolicy(desk, user, recipient.wallet);
  const by = options.by ?? (await findSignatory(session, options.signer, held?.attached));
  if (approveWithin && !by.appointment) throw new UsageError('the root needs no approval', 'Use `policy issue`.');

  const serial = serialAfter(desk, user, before);
  const period = policyPeriod(by, options.validity, defaultValidity);
  const terms = { serial, ...period, document, approveBy: approveWithin && now() + approveWithin };
  const show = (): void => reportChanges(ui, desk.trust, user, before, document);
  return signPolicy(session, recipient, terms, by, {
    kind: approveWithin ? 'proposal' : 'policy',
    tests,
    show,
    onSigned,
  });
}

/** The user's latest policy, unless that has been revoked. */
export function policyToRenew(desk: Desk, { user, wallet }: Pick<Recipient, 'user' | 'wallet'>): PastPolicy {
  const latest = latestPolicy(desk, user, wallet);
  if (!latest) {
    const hint = 'Give them one with `pulse-token policy provision`.';
    throw new DeskError('not-found', `${user} has no policy to renew`, hint);
  }
  // The key is left out so that a policy can move to the token that replaces a revoked one.
  checkNotRevoked({ ...latest, key: undefined }, desk.trust.revocations);
  return latest;
}

/** Issues the same rules, by default for as long again, checked against today's site file and the signer's scope. */
export async function reissuePolicy(
  session: DeskSession,
  recipient: Recipient,
  latest: PastPolicy,
  options?: IssueOptions,
  validity = latest.notAfter - latest.notBefore,
): Promise<SignedPolicy> {
  const document = { ...validatePolicy(latest.document), tests: latest.tests };
  // Otherwise a policy that exceeded its first signer's ceiling would become valid when a more senior officer renews it.
  const signers = linksOf(latest).map(({ claims }) => claims);
  checkCeilings(document, signers, session.desk.trust.site);
  return issuePolicy(session, recipient, testPolicy(session, { document }), options, validity);
}

export async function renewPolicy(
  session: DeskSession,
  recipient: Recipient,
  options?: IssueOptions,
): Promise<SignedPolicy> {
  return reissuePolicy(session, recipient, policyToRenew(session.desk, recipient), options);
}
