/** Looking up a user's policies, keys and appointments: in the desk's records, and in their token's wallet. */
import {
  type Chain,
  type AppointmentClaims,
  checkInOffice,
  checkTokenNotRevoked,
  linksOf,
  type PolicyDocument,
  type PublicKey,
  readChain,
  readPolicyClaims,
  SERIAL_LEAD,
  type SignedPolicy,
  type Signers,
  type Trust,
  TrustError,
  verifyAppointment,
  verifyPastPolicy,
  verifyPolicy,
  type Wallet,
} from '../../policy-schema/index.js';
import { attempt, passes } from './errors.js';
import type { Desk } from './folder.js';
import { objectOf } from './records.js';
import { now } from './validity.js';

export type PastPolicy = SignedPolicy & { readonly bytes: Uint8Array; readonly tests?: PolicyDocument['tests'] };

const bySerial = (a: SignedPolicy, b: SignedPolicy): number => a.serial - b.serial;

/** The wallet's policy, if someone still in office issued it to this user and key. */
export function policyInWallet(wallet: Wallet, trust: Trust): PastPolicy | undefined {
  const { policy: bytes, user, key } = wallet;
  if (!bytes) return undefined;
  const past = attempt(() => verifyPastPolicy(bytes, trust, { user, key }));
  return past instanceof TrustError || !passes(() => checkInOffice(past, trust)) ? undefined : { ...past, bytes };
}

/** Oldest first. Skips any that was signed while the clock ran ahead, because workstations refuse its serial. */
function recordedPolicies(desk: Desk, user?: string): PastPolicy[] {
  return desk.records
    .find('policy', user)
    .map((record) => ({ bytes: objectOf(record), tests: record.tests }))
    .map((policy) => ({ ...policy, ...readPolicyClaims(policy.bytes) }))
    .filter(({ serial }) => serial <= now() + SERIAL_LEAD)
    .sort(bySerial);
}

/** A holder can put an older policy back on their token, so what it carries counts only if it is the newest. */
export function latestPolicy(desk: Desk, user: string, wallet?: Wallet): PastPolicy | undefined {
  const carried = wallet && policyInWallet(wallet, desk.trust);
  return [...(carried ? [carried] : []), ...recordedPolicies(desk, user)].sort(bySerial).at(-1);
}

/** Tests are not signed, so an approved policy gets them back from the proposal, if that was made at this desk. */
export function testsProposed(desk: Desk, user: string, serial: number): PolicyDocument['tests'] {
  const withTests = desk.records.find('proposal', user).filter(({ tests }) => tests);
  return withTests.find((record) => readPolicyClaims(objectOf(record)).serial === serial)?.tests;
}

/** Each user's newest policy that has begun, valid or not. */
export function newestPolicies(desk: Desk): PastPolicy[] {
  const begun = recordedPolicies(desk).filter(({ notBefore }) => notBefore <= now());
  return [...new Map(begun.map((policy) => [policy.user, policy])).values()];
}

/** Those of them that are valid. An older policy never takes the place of one that is not. */
export function policiesInForce(desk: Desk): PastPolicy[] {
  return newestPolicies(desk).filter(({ bytes }) => passes(() => verifyPolicy(bytes, desk.trust)));
}

/** A line for each policy in force that would be refused under `trust`, with the reason. */
export function policiesStoppedBy(desk: Desk, trust: Trust): string[] {
  return policiesInForce(desk).flatMap(({ user, bytes }) => {
    const result = attempt(() => verifyPolicy(bytes, trust));
    return result instanceof TrustError ? [`${user}: ${result.message}`] : [];
  });
}

/** Whether the officer signed the object, or appointed or approved someone who did. */
export const dependsOn = (object: Signers, isOfficer: (appointment: AppointmentClaims) => boolean): boolean =>
  linksOf(object).some(({ claims }) => isOfficer(claims));

/** The policies that will stop when the officer's appointment ends or is revoked. */
export const policiesUnder = (desk: Desk, name: string): PastPolicy[] =>
  policiesInForce(desk).filter((policy) => dependsOn(policy, ({ officer }) => officer === name));

export const isLoaner = (desk: Desk, { user, key }: Pick<Wallet, 'user' | 'key'>): boolean =>
  desk.records.find('enrolment', user).some((record) => record.loaner && record.key === key);

/** Each of the officer's appointments on record, as a chain from the root. */
export function appointmentsOf(desk: Desk, officer: string): Chain[] {
  return desk.records.find('appointment', officer).map((record) => readChain(objectOf(record)));
}

/** Every key on record as this user's own, which a loaner's is not. */
export function keysOf(desk: Desk, user: string): PublicKey[] {
  const keys = [
    ...desk.records.find('enrolment', user).map(({ key, loaner }) => (loaner ? undefined : key)),
    ...desk.records.find('policy', user).map((record) => readPolicyClaims(objectOf(record)).key),
    ...appointmentsOf(desk, user).map((chain) => chain.at(-1)?.key),
  ];
  return [...new Set(keys)].filter((key) => key !== undefined);
}

export const unrevokedKeysOf = (desk: Desk, user: string): PublicKey[] =>
  keysOf(desk, user).filter((key) => passes(() => checkTokenNotRevoked(user, key, desk.trust.revocations)));

/** Whether this desk, or a signature that it trusts, has already tied the wallet's key to its user. */
export function isKnownKey(desk: Desk, wallet: Wallet): boolean {
  const { user, key, appointment } = wallet;
  if (keysOf(desk, user).includes(key) || policyInWallet(wallet, desk.trust)) return true;
  const chain = appointment && attempt(() => verifyAppointment(appointment, desk.trust));
  const own = chain instanceof TrustError ? undefined : chain?.at(-1);
  return own?.officer === user && own.key === key;
}
