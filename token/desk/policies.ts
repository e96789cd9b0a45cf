/** Issuing a policy: test it, show what it changes, sign it, record it and deliver it. */
import {
  checkCeilings,
  checkNotRevoked,
  checkPolicy,
  comparePolicies,
  compileSite,
  formatProblem,
  formatTime,
  type Loaded,
  type PolicyDocument,
  PolicyError,
  preparePolicy,
  readPolicyClaims,
  type SignedPolicy,
  TrustError,
  validatePolicy,
  verifyPolicy,
} from '../../policy-schema/index.js';
import { findSignatory } from './authority.js';
import { attempt, DeskError } from './errors.js';
import { writePublic } from './files.js';
import { latestPolicy, type PastPolicy } from './history.js';
import { count } from './terminal.js';
import type { Recipient } from './recipient.js';
import { toBase64 } from './records.js';
import type { Sitting } from './sitting.js';
import { chosenPeriod, DAY, nextSerial, now, type ValidityOptions } from './validity.js';

const USUAL_VALIDITY = 90 * DAY;

type Written = Pick<Loaded<PolicyDocument>, 'document'> & Partial<Loaded<PolicyDocument>>;

export interface IssueOptions extends ValidityOptions {
  out?: string;
}

/** A policy whose tests fail is never signed. */
export function testPolicy({ desk, terminal }: Sitting, written: Written): void {
  const { failures, warnings } = checkPolicy(written, compileSite(desk.trust.site));
  const [failure, ...more] = failures;
  if (failure) throw new PolicyError([failure, ...more]);
  for (const line of warnings.flatMap((warning) => formatProblem(warning, 'warning'))) terminal.say(line);
  const { name, tests = [] } = written.document;
  if (tests.length > 0) terminal.say(`Policy ${name}: ${count(tests.length, 'test')} passed`);
}

function showChanges(
  { desk, terminal }: Sitting,
  user: string,
  before: PastPolicy | undefined,
  after: PolicyDocument,
): void {
  // Only a policy that holds now is access that its holder has. Against any other, the officer is shown everything.
  const held = before && attempt(() => verifyPolicy(before.bytes, desk.trust));
  if (held instanceof TrustError) terminal.say(`${user} has no policy in force: ${held.message}`);
  const old = held instanceof TrustError ? undefined : held?.document;
  const { gained, lost } = comparePolicies(old, after, compileSite(desk.trust.site));
  if (gained.length + lost.length === 0) return terminal.say(`${user}'s access does not change`);
  for (const [verb, mark, lines] of [
    ['gains', '+', gained],
    ['loses', '-', lost],
  ] as const) {
    terminal.say(`${user} ${verb}${lines.length > 0 ? ':' : ' nothing'}`);
    for (const line of lines) terminal.say(`  ${mark} ${line}`);
  }
}

export async function issuePolicy(
  sitting: Sitting,
  recipient: Recipient,
  written: Written,
  options: IssueOptions,
  usualValidity = USUAL_VALIDITY,
): Promise<SignedPolicy> {
  const { desk, terminal } = sitting;
  const { user, key, holder } = recipient;
  const { tests, ...document } = written.document;
  const before = latestPolicy(desk, user, recipient.wallet);
  const by = await findSignatory(sitting, holder?.held);

  const revoked = desk.trust.revocations.flatMap(({ policies }) => policies.filter((entry) => entry.user === user));
  const serial = nextSerial([before?.serial ?? 0, ...revoked.map((entry) => entry.serial)]);
  const longest = Math.min(usualValidity, by.chain.at(-1)?.scope.maxValidity ?? Infinity);
  const period = chosenPeriod(options, (start) => start + longest);
  const claims = { organisation: desk.trust.site.organisation, user, key, serial, ...period, document };
  const prepared = preparePolicy(claims, by, desk.trust);
  await recipient.checkRoom?.({ policy: prepared.standIn });

  showChanges(sitting, user, before, document);
  const end = Math.min(period.notAfter, ...by.chain.map(({ notAfter }) => notAfter));
  const cut = end < period.notAfter ? ", when the signer's appointment ends" : '';
  terminal.say(`Valid from ${formatTime(period.notBefore)} until ${formatTime(end)}${cut}`);
  if (holder && period.notBefore > now()) terminal.say(`${user} cannot log in with this token before it starts`);
  const policy = await prepared.sign();
  verifyPolicy(policy, { ...desk.trust, now: new Date(Math.max(Date.now(), period.notBefore * 1000)) }, { user, key });

  // Recorded before it goes anywhere, so that no policy exists of which the desk has no record.
  desk.records.add({ kind: 'policy', user, object: toBase64(policy), tests });
  if (options.out) writePublic(options.out, policy);
  await holder?.receive({ policy });
  return readPolicyClaims(policy);
}

/** The same rules for as long again, checked against today's site and the signer's scope. */
export function renewPolicy(sitting: Sitting, recipient: Recipient, options: IssueOptions): Promise<SignedPolicy> {
  const { desk } = sitting;
  const latest = latestPolicy(desk, recipient.user, recipient.wallet);
  if (!latest) {
    const hint = 'Give them one with `pulse-token policy provision`.';
    throw new DeskError('not-found', `${recipient.user} has no policy to renew`, hint);
  }
  // The key is left out so that a policy can move to the token that replaces a revoked one.
  checkNotRevoked({ ...latest, key: undefined }, desk.trust.revocations);
  const written = { document: { ...validatePolicy(latest.document), tests: latest.tests } };
  // What its signer had no right to grant must not become good by passing through a wider scope unread.
  checkCeilings(written.document, latest.chain, desk.trust.site);
  testPolicy(sitting, written);
  return issuePolicy(sitting, recipient, written, options, latest.notAfter - latest.notBefore);
}
