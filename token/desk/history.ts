/** What the desk knows of a user: from its own records, and from signed objects that their token brings. */
import {
  type AppointmentClaims,
  checkTokenNotRevoked,
  type PolicyDocument,
  type PublicKey,
  readChain,
  readPolicyClaims,
  type SignedPolicy,
  TrustError,
  verifyAppointment,
  verifyPastPolicy,
  type Wallet,
} from '../../policy-schema/index.js';
import type { Desk } from './folder.js';
import { objectOf } from './records.js';

export type PastPolicy = SignedPolicy & { readonly tests?: PolicyDocument['tests'] };

/** The result of a verification, or the reason that it has none. */
export function attempt<T>(verify: () => T): T | TrustError {
  try {
    return verify();
  } catch (error) {
    if (error instanceof TrustError) return error;
    throw error;
  }
}

export const holds = (verify: () => unknown): boolean => !(attempt(verify) instanceof TrustError);

/** The wallet's policy, if this organisation did issue it to this user and key. */
export function carriedPolicy({ trust }: Pick<Desk, 'trust'>, wallet: Wallet): SignedPolicy | undefined {
  const { policy, user, key } = wallet;
  const past = policy && attempt(() => verifyPastPolicy(policy, trust, { user, key }));
  return past instanceof TrustError ? undefined : past;
}

/** A holder can put an older policy back on their token, so what it carries counts only if it is the newest. */
export function latestPolicy(desk: Desk, user: string, wallet?: Wallet): PastPolicy | undefined {
  const recorded = desk.records
    .find('policy', user)
    .map((one) => ({ ...readPolicyClaims(objectOf(one)), tests: one.tests }));
  const carried = wallet && carriedPolicy(desk, wallet);
  return [...(carried ? [carried] : []), ...recorded].toSorted((a, b) => a.serial - b.serial).at(-1);
}

/** Each user's policy with the highest serial. */
export function newestPolicies(desk: Desk): Map<string, Uint8Array> {
  const all = desk.records
    .find('policy')
    .map(objectOf)
    .map((object) => ({ object, ...readPolicyClaims(object) }));
  return new Map(all.toSorted((a, b) => a.serial - b.serial).map(({ user, object }) => [user, object]));
}

/** Each appointment on record, with those above it. */
export function appointmentsOf(desk: Desk, officer: string): (readonly AppointmentClaims[])[] {
  return desk.records.find('appointment', officer).map((record) => readChain(objectOf(record)));
}

/** Every key on record as this user's. */
export function keysOf(desk: Desk, user: string): PublicKey[] {
  const keys = [
    ...desk.records.find('enrolment', user).map(({ key }) => key),
    ...desk.records.find('policy', user).map((record) => readPolicyClaims(objectOf(record)).key),
    ...appointmentsOf(desk, user).map((chain) => chain.at(-1)?.key),
  ];
  return [...new Set(keys)].filter((key) => key !== undefined);
}

export const liveKeysOf = (desk: Desk, user: string): PublicKey[] =>
  keysOf(desk, user).filter((key) => holds(() => checkTokenNotRevoked(user, key, desk.trust.revocations)));

/** Whether this desk, or a signature that it trusts, has already tied the wallet's key to its user. */
export function isVouchedFor(desk: Desk, wallet: Wallet): boolean {
  const { user, key, appointment } = wallet;
  if (keysOf(desk, user).includes(key) || carriedPolicy(desk, wallet)) return true;
  const chain = appointment && attempt(() => verifyAppointment(appointment, desk.trust));
  const own = chain instanceof TrustError ? undefined : chain?.at(-1);
  return own?.officer === user && own.key === key;
}
