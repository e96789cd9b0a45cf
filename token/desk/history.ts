/** Each of the desk's records as facts, and in words. */
import { counted } from '../../common/index.js';
import { formatTime, keyId, readChain, readPolicyClaims, signedType, toSeconds } from '../../policy-schema/index.js';
import { type DeskRecord, objectOf } from './records.js';
import { summariseAppointment, summarisePolicy } from './summaries.js';

interface Description {
  readonly facts: object;
  readonly words: string;
}

const shownTime = (time: string): string => formatTime(toSeconds(new Date(time)));

function describePolicy(object: Uint8Array): Description {
  const facts = summarisePolicy(readPolicyClaims(object));
  const { user, name, serial, signer, until } = facts;
  return { facts, words: `${user}: ${name}, serial ${serial}, by ${signer}, until ${shownTime(until)}` };
}

function describeAppointment(object: Uint8Array): Description {
  const facts = summariseAppointment(readChain(object));
  const { officer, users, signer, until } = facts;
  return { facts, words: `${officer}: for ${users.join(', ')}, by ${signer}, until ${shownTime(until)}` };
}

export function describeRecord(record: DeskRecord): Description {
  switch (record.kind) {
    case 'enrolment': {
      const { user: holder, key, application, device, maker, loaner } = record;
      const facts = { user: holder, keyId: keyId(key), application, device, maker, loaner };
      return {
        facts,
        words: `${holder}: ${loaner ? 'loaner ' : ''}key ${facts.keyId}, ${maker ? `attested by ${maker}` : 'unattested'}`,
      };
    }
    case 'site':
      return { facts: { serial: record.serial }, words: `serial ${record.serial}` };
    case 'seal':
      return { facts: {}, words: 'of the records before it' };
    case 'proposal':
    case 'loan':
    case 'policy':
    case 'appointment': {
      const object = objectOf(record);
      return signedType(object) === 'policy' ? describePolicy(object) : describeAppointment(object);
    }
    case 'revocations': {
      const { serial, signer, added } = record;
      const entries = [
        ...added.tokens.map((entry) => `${entry.user}'s token`),
        ...added.policies.map((entry) => `${entry.user}'s policy`),
        ...(added.replacements ?? []).map(({ appointment }) => `${appointment.officer}'s earlier appointments`),
        ...(added.officers.length > 0 ? [counted(added.officers.length, 'officer')] : []),
      ];
      return {
        facts: { serial, signer, ...added },
        words: `${entries.join(', ') || 'nothing new'}; serial ${serial}, by ${signer}`,
      };
    }
  }
}
