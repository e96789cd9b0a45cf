/**
 * Revocation lists. Each signer keeps a list of their own, and a workstation enforces the union of all that it has
 * admitted. A revocation is permanent: no later list undoes one, whoever signs it.
 */
import {
  type Chain,
  checkOrganisation,
  checkPeriod,
  covers,
  linksOf,
  readChain,
  SERIAL_LEAD,
  signerName,
  type Signers,
  type TrustAnchor,
  verifySigners,
} from './chain.js';
import {
  type AppointmentClaims,
  type PolicyClaims,
  type Replacement,
  type RevocationClaims,
  REVOCATIONS,
  toSeconds,
} from './claims.js';
import { checkDeputiesApproved, type DualControl } from './dual-control.js';
import { unseal } from './envelope.js';
import { TrustError } from './error.js';
import { keyId, type PublicKey } from './keys.js';
import { bindingAppointments, checkMayStillAppoint } from './replacements.js';

export interface RevocationList extends RevocationClaims {
  readonly chain: Chain;
  /** The signed object, which is what to store. */
  readonly bytes: Uint8Array;
}

export interface RevocationTrust extends TrustAnchor {
  readonly site: TrustAnchor['site'] & DualControl;
  readonly revocations: readonly RevocationList[];
  /** The default is the present. */
  readonly now?: Date;
}

export const timeOf = ({ now = new Date() }: RevocationTrust): number => toSeconds(now);

/** Parses a list without verifying it. Use it only for one that was admitted earlier and kept in trusted storage. */
export function readRevocationList(bytes: Uint8Array): RevocationList {
  const { envelope, claims } = unseal(REVOCATIONS, bytes);
  return { ...claims, chain: readChain(envelope.appointment), bytes };
}

/**
 * Verifies that the list is authentic. That is not enough to enforce it, since it may have been signed after its
 * signer's appointment ended.
 */
export function verifyPastRevocationList(bytes: Uint8Array, trust: RevocationTrust): RevocationList {
  const { envelope, claims } = unseal(REVOCATIONS, bytes);
  const { chain } = verifySigners(envelope, trust, 'the revocation list');
  checkOrganisation(claims, trust, 'the revocation list');
  checkRevoker(claims, chain, timeOf(trust));
  return { ...claims, chain, bytes };
}

/**
 * Checks that no appointment behind the signers has expired, been revoked, or lacks a second signature that the site now
 * asks for. A signer can backdate an object, so a new one is accepted only while this holds.
 */
export function checkInOffice(signers: Signers, trust: RevocationTrust): void {
  checkSignersNotRevoked(signers, trust.revocations);
  for (const appointment of bindingAppointments(signers, trust.revocations)) {
    checkPeriod(appointment, timeOf(trust), `the appointment of ${appointment.officer}`);
  }
  checkDeputiesApproved(signers, trust.site);
}

/** The order in which to admit lists that arrive together: none comes before one that could revoke its signer. */
export function byAdmissionOrder(a: RevocationList, b: RevocationList): number {
  const revokesOwnSigner = (list: RevocationList): boolean =>
    list.chain.slice(-1).some((signer) => hasOfficer(list, signer));
  return (
    a.chain.length - b.chain.length || Number(revokesOwnSigner(b)) - Number(revokesOwnSigner(a)) || a.serial - b.serial
  );
}

/**
 * Verifies a list and returns the lists to hold from now on: `trust.revocations` itself if it has this one.
 * The signer's earlier lists are dropped only when the new one repeats all their entries.
 */
export function admitRevocationList(bytes: Uint8Array, trust: RevocationTrust): readonly RevocationList[] {
  const held = trust.revocations;
  if (held.some((list) => Buffer.compare(list.bytes, bytes) === 0)) return held;

  const list = verifyPastRevocationList(bytes, trust);
  checkInOffice(list, trust);
  checkStillInScope(list, held);
  const earlier = held.filter((other) => other.chain.at(-1)?.key === list.chain.at(-1)?.key);
  checkNewest(list, earlier);
  return [...held.filter((other) => !earlier.includes(other) || !repeats(list, other)), list];
}

/**
 * An officer revokes only for users in their scope, and only policies that can exist already: one who could
 * revoke future serials would lock a user out for good.
 */
export function checkRevoker(claims: RevocationClaims, chain: Chain, now: number): void {
  const signer = chain.at(-1);
  if (!signer) return;
  checkPeriod({ notBefore: claims.serial - SERIAL_LEAD, notAfter: Infinity }, now, 'the revocation list');
  checkPeriod({ ...signer, notBefore: 0 }, claims.serial, `the appointment of ${signer.officer}`);
  const outOfScope = [...claims.tokens, ...claims.policies].find(({ user }) => !covers(signer, user));
  if (outOfScope) throw new TrustError('out-of-scope', `${signer.officer} may not revoke for ${outOfScope.user}`);
  if ([...claims.policies, ...(claims.replacements ?? [])].some(({ serial }) => serial > claims.serial)) {
    throw new TrustError('out-of-scope', `${signer.officer} may not revoke or replace what is not issued yet`);
  }
}

/** The code is that for a signer who has left office, since the list may be an honest one from before the change. */
export function checkStillInScope(list: RevocationClaims & Signers, held: readonly RevocationList[]): void {
  for (const appointment of bindingAppointments(list, held)) {
    const entry = [...list.tokens, ...list.policies].find(({ user }) => !covers(appointment, user));
    if (entry) throw new TrustError('revoked', `${appointment.officer} may no longer revoke for ${entry.user}`);
  }
}

function checkNewest(list: RevocationList, earlier: readonly RevocationList[]): void {
  const highest = Math.max(0, ...earlier.map(({ serial }) => serial));
  if (list.serial > highest) return;
  const what = `the revocation list of ${signerName(list.chain)}`;
  const refusal = `${what} has serial ${list.serial}, and ${highest} has been seen already`;
  // If one signer works at two desks, the list with the higher serial may lack this one's entries.
  const remedy = earlier.some((other) => repeats(other, list))
    ? ''
    : '; what it revokes is not all in force, so sign it again with `pulse-token fleet heartbeat`';
  throw new TrustError('superseded', refusal + remedy);
}

interface Index {
  readonly tokens: ReadonlySet<string>;
  readonly policies: ReadonlyMap<string, number>;
  readonly officers: ReadonlySet<string>;
}

const indexes = new WeakMap<RevocationList, Index>();

function indexOf(list: RevocationList): Index {
  const index = indexes.get(list) ?? {
    tokens: new Set(list.tokens.map((entry) => `${entry.keyId} ${entry.user}`)),
    policies: new Map(list.policies.toSorted((a, b) => a.serial - b.serial).map(({ user, serial }) => [user, serial])),
    officers: new Set(list.officers),
  };
  indexes.set(list, index);
  return index;
}

const hasToken = (list: RevocationList, user: string, id: string): boolean => indexOf(list).tokens.has(`${id} ${user}`);

const hasPolicy = (list: RevocationList, user: string, serial: number): boolean =>
  serial <= (indexOf(list).policies.get(user) ?? 0);

const hasOfficer = (list: RevocationList, { officer, key }: AppointmentClaims): boolean =>
  indexOf(list).officers.has(keyId(key)) || hasToken(list, officer, keyId(key));

/** Whether `list` revokes all that `earlier` does. */
export function repeats(
  list: RevocationList,
  earlier: Pick<RevocationClaims, 'tokens' | 'policies' | 'officers' | 'replacements'>,
): boolean {
  const hasReplacement = ({ serial, appointment }: Replacement): boolean =>
    (list.replacements ?? []).some((own) => own.appointment.key === appointment.key && own.serial >= serial);
  return (
    earlier.tokens.every((entry) => hasToken(list, entry.user, entry.keyId)) &&
    earlier.policies.every((entry) => hasPolicy(list, entry.user, entry.serial)) &&
    earlier.officers.every((id) => indexOf(list).officers.has(id)) &&
    (earlier.replacements ?? []).every(hasReplacement)
  );
}

function refuseIfListed(what: string, list: RevocationList | undefined): void {
  if (list) throw new TrustError('revoked', `${what} was revoked by ${signerName(list.chain)}`);
}

/** An officer can be revoked only by the root, by an officer above them in the chain, or by themselves. */
export function checkSignersNotRevoked(signers: Signers, lists: readonly RevocationList[]): void {
  for (const link of linksOf(signers)) {
    const { claims, above } = link;
    const superiors = [undefined, ...above.map(({ key }) => key), claims.key];
    const found = lists.find((list) => superiors.includes(list.chain.at(-1)?.key) && hasOfficer(list, claims));
    refuseIfListed(`the appointment of ${claims.officer}`, found);
    checkMayStillAppoint(link, lists);
  }
}

export function checkTokenNotRevoked(user: string, key: PublicKey, lists: readonly RevocationList[]): void {
  const id = keyId(key);
  const found = lists.find((list) => hasToken(list, user, id));
  refuseIfListed('the token', found);
}

/** Throws `revoked`. It is cheap, so run it on every live grant whenever a list is admitted. */
export function checkNotRevoked(policy: PolicyClaims & Signers, lists: readonly RevocationList[]): void {
  const { user, key, serial } = policy;
  if (key) checkTokenNotRevoked(user, key, lists);
  const found = lists.find((list) => hasPolicy(list, user, serial));
  refuseIfListed('the policy', found);
  checkSignersNotRevoked(policy, lists);
}
