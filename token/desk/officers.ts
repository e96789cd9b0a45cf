/** Appointing an officer, or a deputy. */
import { UsageError } from '../../common/index.js';
import {
  type AppointmentClaims,
  type AppointmentProposal,
  type Chain,
  checkTokenNotRevoked,
  comparePolicies,
  compileSite,
  type PolicyDocument,
  policyDocument,
  prepareAppointment,
  prepareAppointmentProposal,
  readChain,
  type RevocationList,
  type Scope,
  verifyAppointment,
  verifyAppointmentProposal,
} from '../../policy-schema/index.js';
import type { Desk } from './folder.js';
import { type DraftPolicy, type IssueOptions, testPolicy } from './policies.js';
import { confirmReplacing } from './reappointment.js';
import type { KeyedRecipient } from './recipient.js';
import { toBase64 } from './records.js';
import { listAsLatest } from './revoke.js';
import type { DeskSession } from './session.js';
import { alone, findSignatory, hintingAtSecondSigner, ownAppointments, type Signatory } from './signatory.js';
import { chosenPeriod, DAY, firstValidMoment } from './validity.js';

/** A deputy inherits the users, ceiling and longest validity of their officer. The root must give the first two. */
export interface OfficerLimits {
  /** For whom they may sign. A name may end in `*`. */
  readonly users?: readonly string[];
  /** The most that they may grant. */
  readonly ceiling?: DraftPolicy | 'unlimited';
  /** The longest validity that they may give. */
  readonly maxDays?: number;
  readonly deputies?: boolean;
}

export interface AppointOptions extends IssueOptions {
  /** Receives the list that tells workstations of the appointment, if it replaces another. */
  readonly onListed?: (list: RevocationList) => void;
}

const DEFAULT_TERM = 365 * DAY;
const DEFAULT_MAX_VALIDITY = 90 * DAY;

/** Every policy that the officer signs carries the ceiling, so only the fields that have an effect are kept. */
function testedCeiling(session: DeskSession, { ceiling }: OfficerLimits): PolicyDocument | undefined {
  if (ceiling === undefined || ceiling === 'unlimited') return undefined;
  const { version, name, rules } = testPolicy(session, ceiling).document;
  return { version, name, rules };
}

function chosenScope(limits: OfficerLimits, ceiling: PolicyDocument | undefined, parent?: Scope): Scope {
  const users = limits.users ?? parent?.users;
  if (!users) {
    throw new UsageError('say for whom the officer may sign', "Give --users, such as 'teller,loans-*' or '*'.");
  }
  if (!parent && !limits.ceiling) {
    throw new UsageError(
      'say what the officer may grant at most',
      'Give a policy file with --ceiling, or --unlimited.',
    );
  }
  const maxValidity = limits.maxDays ? limits.maxDays * DAY : (parent?.maxValidity ?? DEFAULT_MAX_VALIDITY);
  return { users, ceiling, maxValidity, deputies: limits.deputies ?? false };
}

/** What the appointment would say, and who would sign it. */
export async function draftAppointment(
  session: DeskSession,
  recipient: KeyedRecipient,
  limits: OfficerLimits,
  options: AppointOptions,
): Promise<{ claims: AppointmentClaims; by: Signatory }> {
  const { desk } = session;
  const { user, key, held } = recipient;
  const { site, revocations } = desk.trust;
  checkTokenNotRevoked(user, key, revocations);
  const ceiling = testedCeiling(session, limits);
  const by = options.by ?? (await findSignatory(session, options.signer, held?.attached));
  const parent = by.chain.at(-1);

  const period = chosenPeriod(options.validity, (start) =>
    Math.min(start + DEFAULT_TERM, ...ownAppointments(by).map(({ notAfter }) => notAfter)),
  );
  const scope = chosenScope(limits, ceiling, parent?.scope);
  return { claims: { organisation: site.organisation, officer: user, key, ...period, scope }, by };
}

export function reportAppointment({ desk, ui }: DeskSession, claims: AppointmentClaims, above: Chain): void {
  const { site } = desk.trust;
  const { ceiling } = claims.scope;
  const grantable =
    ceiling === undefined
      ? undefined
      : comparePolicies(undefined, policyDocument(ceiling, site), compileSite(site)).gained;
  ui.report({ kind: 'appointment', claims, deputyOf: above.at(-1)?.officer, ceiling: grantable });
}

async function signAppointment(
  session: DeskSession,
  recipient: KeyedRecipient,
  limits: OfficerLimits,
  options: AppointOptions,
  prepare: typeof prepareAppointment,
): Promise<Uint8Array> {
  const { claims, by } = await draftAppointment(session, recipient, limits, options);
  const prepared = hintingAtSecondSigner(() => prepare(claims, by, session.desk.trust));
  await recipient.checkRoom?.({ appointment: prepared.standIn });

  reportAppointment(session, claims, by.chain);
  if (await confirmReplacing(session, recipient, claims, by)) {
    const list = await listAsLatest(session, alone(by), claims);
    options.onListed?.(list);
  }
  return prepared.sign();
}

/** Verifies and records an appointment that has just been signed. */
export function keepAppointment(desk: Desk, appointment: Uint8Array): Chain {
  const own = readChain(appointment).at(-1) as AppointmentClaims;
  const chain = verifyAppointment(appointment, { ...desk.trust, now: firstValidMoment(own) });
  desk.records.add({ kind: 'appointment', user: own.officer, object: toBase64(appointment) });
  return chain;
}

export async function appointOfficer(
  session: DeskSession,
  recipient: KeyedRecipient,
  limits: OfficerLimits,
  options: AppointOptions = {},
): Promise<Chain> {
  const appointment = await signAppointment(session, recipient, limits, options, prepareAppointment);
  const chain = keepAppointment(session.desk, appointment);
  options.onSigned?.(appointment);
  await recipient.held?.receive({ appointment });
  return chain;
}

/** The first officer's signature on a deputy's appointment, for a second officer who is elsewhere. */
export async function proposeOfficer(
  session: DeskSession,
  recipient: KeyedRecipient,
  limits: OfficerLimits,
  options: AppointOptions = {},
): Promise<AppointmentProposal> {
  const { desk } = session;
  const proposal = await signAppointment(session, recipient, limits, options, prepareAppointmentProposal);
  const verified = verifyAppointmentProposal(proposal, desk.trust);
  desk.records.add({ kind: 'proposal', user: recipient.user, object: toBase64(proposal) });
  options.onSigned?.(proposal);
  return verified;
}
