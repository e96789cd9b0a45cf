/** Carrying signed objects between desks. */
import {
  checkInOffice,
  signedType,
  signerName,
  verifyAppointment,
  verifyPastPolicy,
} from '../../policy-schema/index.js';
import type { SignedFile } from '../files/index.js';
import { passes } from './errors.js';
import type { Desk } from './folder.js';
import { policiesInForce } from './lookup.js';
import { objectOf, toBase64 } from './records.js';

/** Verifies and records an object that another desk signed. Returns a description of it. */
export function importObject(desk: Desk, bytes: Uint8Array): string {
  const object = toBase64(bytes);
  const type = signedType(bytes);
  if (type === 'site') return `site file ${desk.replaceSite(bytes, true).serial}`;
  if (type === 'revocations') {
    const { serial, chain, tokens, policies, officers } = desk.admit(bytes);
    const signer = signerName(chain);
    desk.records.add({ kind: 'revocations', serial, signer, added: { tokens, policies, officers } }, true);
    return `revocation list ${serial} of ${signer}`;
  }
  if (type === 'policy') {
    const { user, serial, chain } = verifyPastPolicy(bytes, desk.trust);
    checkInOffice(chain, desk.trust);
    desk.records.add({ kind: 'policy', user, object }, true);
    return `policy ${serial} of ${user}`;
  }
  const user = verifyAppointment(bytes, desk.trust).at(-1)?.officer ?? '';
  desk.records.add({ kind: 'appointment', user, object }, true);
  return `appointment of ${user}`;
}

/** The site file, and each list, policy and appointment that another desk would accept today. */
export function exportObjects(desk: Desk): SignedFile[] {
  const { trust } = desk;
  const objects = new Map([['site', desk.signedSite()]]);
  for (const list of trust.revocations) {
    const others = { ...trust, revocations: trust.revocations.filter((other) => other !== list) };
    if (passes(() => checkInOffice(list.chain, others))) objects.set(desk.nameOfList(list), list.bytes);
  }
  for (const { user, bytes } of policiesInForce(desk)) objects.set(`policy-${user}`, bytes);
  for (const record of desk.records.find('appointment')) {
    const appointment = objectOf(record);
    if (passes(() => verifyAppointment(appointment, trust))) objects.set(`appointment-${record.user}`, appointment);
  }
  // FAT allows no backslash, as in the domain user BANK\ada. The escape is unambiguous, as no user name has a "%".
  return [...objects].map(([name, bytes]) => ({ name: `${name.replaceAll('\\', '%5c')}.signed`, bytes }));
}
