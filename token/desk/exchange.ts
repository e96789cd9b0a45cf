/** Carrying signed objects between desks. */
import {
  checkInOffice,
  signedType,
  signerName,
  verifyAppointment,
  verifyPastPolicy,
} from '../../policy-schema/index.js';
import type { SignedFile } from '../files/index.js';
import { download } from '../fleet/index.js';
import { atFirstReachable, placesOf } from './directory.js';
import { attempt, passes } from './errors.js';
import type { Desk } from './folder.js';
import { policiesInForce, testsProposed } from './lookup.js';
import { objectOf, toBase64 } from './records.js';
import type { DeskSession } from './session.js';

/** Verifies and records an object that another desk signed. Returns a description of it. */
export function importObject(desk: Desk, bytes: Uint8Array): string {
  const object = toBase64(bytes);
  const type = signedType(bytes);
  if (type === 'site') return `site file ${desk.replaceSite(bytes, true).serial}`;
  if (type === 'revocations') {
    const { serial, chain } = desk.keepList(bytes, true);
    return `revocation list ${serial} of ${signerName(chain)}`;
  }
  if (type === 'policy') {
    const { user, serial, ...signers } = verifyPastPolicy(bytes, desk.trust);
    checkInOffice(signers, desk.trust);
    desk.records.add(
      { kind: 'policy', user, object, tests: signers.approval && testsProposed(desk, user, serial) },
      true,
    );
    return `policy ${serial} of ${user}`;
  }
  const user = verifyAppointment(bytes, desk.trust).at(-1)?.officer ?? '';
  desk.records.add({ kind: 'appointment', user, object }, true);
  return `appointment of ${user}`;
}

/** Imports all that the directory has and the desk accepts. `from` defaults to the site's LDAP servers. */
export async function importDirectory({ desk, ui }: DeskSession, from?: string): Promise<string[]> {
  const { site } = desk.trust;
  const objects = await atFirstReachable(ui, site, placesOf(site, from, '--from'), undefined, download);
  // It is normal for a directory to hold what has been superseded, or signed by someone who has left.
  const results = desk.records.inBatch(() => objects.map((bytes) => attempt(() => importObject(desk, bytes))));
  return results.filter((result) => typeof result === 'string');
}

/** The site file, and each list, policy and appointment that another desk would accept today. */
export function exportObjects(desk: Desk): SignedFile[] {
  const { trust } = desk;
  const objects = new Map([['site', desk.signedSite()]]);
  for (const list of trust.revocations) {
    const others = { ...trust, revocations: trust.revocations.filter((other) => other !== list) };
    if (passes(() => checkInOffice(list, others))) objects.set(desk.nameOfList(list), list.bytes);
  }
  for (const { user, bytes } of policiesInForce(desk)) objects.set(`policy-${user}`, bytes);
  for (const record of desk.records.find('appointment')) {
    const appointment = objectOf(record);
    if (passes(() => verifyAppointment(appointment, trust))) objects.set(`appointment-${record.user}`, appointment);
  }
  // FAT allows no backslash, as in the domain user BANK\ada. The escape is unambiguous, as no user name has a "%".
  return [...objects].map(([name, bytes]) => ({ name: `${name.replaceAll('\\', '%5c')}.signed`, bytes }));
}
