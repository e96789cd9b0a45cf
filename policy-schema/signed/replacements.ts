/**
 * Appointments that replace older ones. An officer could keep a copy of a wider appointment, so the superior who narrows
 * it also puts the new one in their revocation list. It then binds every appointment of that key, beside its own terms.
 */
import { type Link, linksOf, type Signers } from './chain.js';
import type { AppointmentClaims, RevocationClaims } from './claims.js';
import { TrustError } from './error.js';

type SignedList = Pick<RevocationClaims, 'replacements'> & Signers;

/** The latest from the root or from an officer above the link. An officer's word on their own scope does not count. */
function replacementOf({ claims, above }: Link, lists: readonly SignedList[]): AppointmentClaims | undefined {
  const superiors = [undefined, ...above.map(({ key }) => key)];
  return lists
    .filter(({ chain }) => superiors.includes(chain.at(-1)?.key))
    .flatMap(({ replacements = [] }) => replacements.filter(({ appointment }) => appointment.key === claims.key))
    .sort((a, b) => a.serial - b.serial)
    .at(-1)?.appointment;
}

/** Every appointment whose terms bind what these signers sign, from the top down. */
export function bindingAppointments(signers: Signers, lists: readonly SignedList[]): AppointmentClaims[] {
  return linksOf(signers).flatMap((link) => {
    const replacement = replacementOf(link, lists);
    // It narrows from the moment that it is known, whenever it starts.
    return replacement ? [link.claims, { ...replacement, notBefore: 0 }] : [link.claims];
  });
}

export function checkMayStillAppoint(link: Link, lists: readonly SignedList[]): void {
  if (link.appoints && replacementOf(link, lists)?.scope.deputies === false) {
    throw new TrustError('revoked', `${link.claims.officer} may no longer have deputies`);
  }
}
