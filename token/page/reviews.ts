/** What several operations show before a signature, and after it. */
import { counted } from '../../common/index.js';
import {
  type Period,
  type PolicyDocument,
  type SignedPolicy,
  signerNames,
  toSeconds,
} from '../../policy-schema/index.js';
import {
  DAY,
  type Desk,
  DeskError,
  type DeskSession,
  latestPolicy,
  previewPolicy,
  type Recipient,
  refusalOf,
  rulesInForce,
  type Signatory,
  signersOf,
  summarisePolicy,
} from '../desk/index.js';
import { readStaff } from '../desk/people/index.js';
import type { Activity } from './activity.js';
import { download, route } from './endpoint.js';
import type { Download, Facts, Outcome } from './state.js';
import { asSentence } from './wording.js';

export function shownDate(desk: Desk, seconds: number): string {
  const format = { day: 'numeric', month: 'long', year: 'numeric', hour: '2-digit', minute: '2-digit' } as const;
  return new Date(seconds * 1000).toLocaleString('en-GB', { ...format, timeZone: desk.trust.site.timezone });
}

export function shownPeriod(desk: Desk, { notBefore, notAfter }: Period): string {
  const length = notAfter - notBefore;
  const rounded =
    length < 2 * DAY ? counted(Math.round(length / 3600), 'hour') : counted(Math.round(length / DAY), 'day');
  return `${rounded}, until ${shownDate(desk, notAfter)}`;
}

export const shownSigners = ({ chain, cosigners }: Signatory): string =>
  chain.length === 0 ? 'the root' : signerNames({ chain, approval: cosigners?.[0]?.chain });

export const shownKeyId = (id: string): string => id.replace(/.{4}(?!$)/g, '$&-');

/** The account is always given, because the staff list is not signed. */
export function shownPerson(desk: Desk, user: string): string {
  const name = readStaff(desk).get(user)?.name;
  return name ? `${user} (${name})` : user;
}

interface PolicyToReview {
  readonly recipient: Pick<Recipient, 'user' | 'key' | 'wallet'>;
  readonly document: PolicyDocument;
  readonly period: Period;
  readonly by: Signatory;
  readonly action: string;
  readonly facts?: Facts;
  /** If it takes two officers and has one, it becomes a proposal. */
  readonly mayPropose?: boolean;
}

/** Returns once the person has agreed to sign. */
export async function reviewPolicy(
  { desk }: DeskSession,
  ui: Activity,
  asked: PolicyToReview,
): Promise<{ isProposal: boolean }> {
  const { recipient, document, period, by } = asked;
  const { user, key, wallet } = recipient;
  const before = latestPolicy(desk, user, wallet);
  const preview = previewPolicy(desk, rulesInForce(desk, before), document, signersOf(by));
  const isAlone = by.chain.length > 0 && !by.cosigners?.length;
  const isProposal = asked.mayPropose === true && isAlone && preview.underDualControl.length > 0;
  const hasFailed = preview.tests.some(({ failure }) => failure);
  const refusal = hasFailed
    ? "the role's tests fail"
    : refusalOf(desk, { user, key, ...period, document, before, isProposal }, by);
  const appointments = [by, ...(by.cosigners ?? [])].flatMap(({ chain }) => chain);
  const notAfter = Math.min(period.notAfter, ...appointments.map((each) => each.notAfter));
  await ui.review({
    facts: [
      ['Person', shownPerson(desk, user)],
      ['Role', document.name],
      ['Valid for', shownPeriod(desk, { ...period, notAfter })],
      ['Signed by', shownSigners(by) + (isProposal ? ', and later by a second officer' : '')],
      ...(asked.facts ?? []),
    ],
    policies: [{ ...preview, subject: user }],
    action: isProposal ? 'Sign for approval' : asked.action,
    refusal: refusal && asSentence(refusal),
  });
  if (latestPolicy(desk, user, wallet)?.serial !== before?.serial) {
    throw new DeskError('stale', `${user} was given another policy while you read this, so nothing was signed`);
  }
  return { isProposal };
}

export function policyFacts(desk: Desk, policy: SignedPolicy): Facts {
  const { user, name, signer } = summarisePolicy(policy);
  return [
    ['Person', shownPerson(desk, user)],
    ['Role', name],
    ['Until', shownDate(desk, toSeconds(policy.expires))],
    ['Signed by', signer],
  ];
}

/** FAT allows no backslash, as in the domain user BANK\ada. */
export const fileFor = (user: string, ending: string, bytes: Uint8Array): Download =>
  download(`${user.replaceAll('\\', '%5c')}.${ending}`, bytes);

export const proposalOutcome = (desk: Desk, user: string, proposal: Uint8Array, approveBy: number): Outcome => ({
  summary: `The proposal for ${user} awaits a second officer`,
  advice: `They must approve it by ${shownDate(desk, approveBy)}: under Approvals here, or from this file at their own desk.`,
  files: [fileFor(user, 'proposal', proposal)],
  next: [{ label: 'Go to Approvals', route: route('approvals') }],
});

export const PUBLISH_NEXT = [{ label: 'Send to workstations', route: route('organisation') }];
