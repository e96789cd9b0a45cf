/** The desk's records as sentences. The command line's are terser, and keep every serial and key id whole. */
import { counted, listed } from '../../common/index.js';
import { keyId, readChain, readPolicyClaims, signedType } from '../../policy-schema/index.js';
import { type Desk, type DeskRecord, objectOf, summariseAppointment, summarisePolicy } from '../desk/index.js';
import { shownDate, shownKeyId } from './reviews.js';

export interface ShownRecord {
  readonly time?: string;
  readonly kind: string;
  readonly words: string;
}

const named = (signer: string): string => (signer === 'root' ? 'the root' : signer);

function grantIn(desk: Desk, object: Uint8Array, verb: string): string {
  const until = (time: string): string => `until ${shownDate(desk, Date.parse(time) / 1000)}`;
  if (signedType(object) === 'policy') {
    const policy = summarisePolicy(readPolicyClaims(object));
    return `${policy.user} ${verb} the role ${policy.name} by ${named(policy.signer)}, ${until(policy.until)}`;
  }
  const { officer, users, signer, ...term } = summariseAppointment(readChain(object));
  return `${officer} ${verb} an appointment by ${named(signer)}, to sign for ${users.includes('*') ? 'everyone' : listed(users)} ${until(term.until)}`;
}

function revokedIn({ added }: DeskRecord<'revocations'>): string[] {
  const all = [
    ...added.tokens.map(({ user }) => `a token of ${user}`),
    ...added.policies.map(({ user }) => `the policy of ${user}`),
    ...(added.replacements ?? []).map(({ appointment }) => `the earlier appointments of ${appointment.officer}`),
    ...added.officers.map((id) => `the officer with the key ${shownKeyId(id)}`),
  ];
  return all.length > 12 ? [...all.slice(0, 10), counted(all.length - 10, 'other')] : all;
}

function wordsOf(desk: Desk, record: DeskRecord): string {
  switch (record.kind) {
    case 'enrolment': {
      const { user, key, maker, loaner } = record;
      return `${user} had ${loaner ? 'a loaner' : 'a token'} enrolled, with the key ${shownKeyId(keyId(key))}, ${maker ? `attested by ${maker}` : 'unattested'}`;
    }
    case 'site':
      return `Edition ${record.serial} of the site file`;
    case 'seal':
      return 'A seal over the records before it';
    case 'revocations':
      return `Revoked by ${named(record.signer)}: ${listed(revokedIn(record)) || 'nothing new'}`;
    case 'proposal':
      return grantIn(desk, objectOf(record), 'was proposed for');
    case 'loan':
      return grantIn(desk, objectOf(record), 'was lent');
    case 'policy':
    case 'appointment':
      return grantIn(desk, objectOf(record), 'was given');
  }
}

export const shownRecord = (desk: Desk, record: DeskRecord): ShownRecord => ({
  time: record.time,
  kind: record.kind,
  words: wordsOf(desk, record) + (record.imported ? ' (from another desk)' : ''),
});
