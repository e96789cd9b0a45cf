/** Carrying signed objects between desks. */
import { join } from 'node:path';
import {
  checkInOffice,
  signedType,
  signerName,
  verifyAppointment,
  verifyPastPolicy,
} from '../../policy-schema/index.js';
import { holds } from './errors.js';
import { makeFolder, readInput, writePublic } from './files.js';
import type { Desk } from './folder.js';
import { policiesInForce } from './history.js';
import { objectOf, toBase64 } from './records.js';

/** Takes what another desk signed, after verifying it. Returns what it was. */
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

/** Writes the site file, and each list, policy and appointment that another desk would take today. Returns the paths. */
export function exportObjects(desk: Desk, folder: string): string[] {
  const { trust } = desk;
  const files = new Map<string, Uint8Array>([['site', readInput(desk.path('site.signed'))]]);
  for (const list of trust.revocations) {
    const others = { ...trust, revocations: trust.revocations.filter((other) => other !== list) };
    if (holds(() => checkInOffice(list.chain, others))) files.set(desk.nameOfList(list), list.bytes);
  }
  for (const { user, bytes } of policiesInForce(desk)) files.set(`policy-${user}`, bytes);
  for (const record of desk.records.find('appointment')) {
    const appointment = objectOf(record);
    if (holds(() => verifyAppointment(appointment, trust))) files.set(`appointment-${record.user}`, appointment);
  }
  makeFolder(folder);
  return [...files].map(([name, object]) => {
    // A domain's user is BANK\ada, and a FAT stick takes no backslash. No user's name has a percent sign.
    const path = join(folder, `${name.replaceAll('\\', '%5c')}.signed`);
    writePublic(path, object);
    return path;
  });
}
