/** The status words of ISO 7816-4, and what they mean to a person. */
import { refusal, TokenError } from '../errors.js';

export const Sw = {
  ok: 0x9000,
  verificationFailed: 0x6300,
  wrongLength: 0x6700,
  notVerified: 0x6982,
  blocked: 0x6983,
  conditionsNotMet: 0x6985,
  badData: 0x6a80,
  unsupported: 0x6a81,
  notFound: 0x6a82,
  noSpace: 0x6a84,
  badParameters: 0x6a86,
  noReference: 0x6a88,
  unknownInstruction: 0x6d00,
} as const;

export interface ApduReply {
  data: Buffer;
  sw: number;
}

/** By the whole word, or else by its first byte. */
const meanings: Record<number, string> = {
  [Sw.blocked]: 'its PIN or key is blocked',
  [Sw.conditionsNotMet]: 'its own rules do not allow that now',
  [Sw.unsupported]: 'it lacks that function',
  [Sw.notFound]: 'it has no such data object',
  [Sw.badParameters]: 'it has no such key slot or algorithm',
  [Sw.noReference]: 'it has no such key or PIN',
  0x62: 'its data may be damaged',
  0x63: 'a PIN or key was wrong',
  0x64: 'it could not carry out the command',
  0x65: 'its memory has failed',
  0x67: 'the command was too long or too short for it',
  0x68: 'it lacks command chaining or another way of sending that PULSE needs',
  0x69: 'it does not allow that command now',
  0x6a: 'it does not accept what was sent',
  0x6d: 'it does not know that command',
  0x6e: 'it does not know that class of command',
  0x6f: 'it has an internal fault',
};

/** The data of a reply that must have succeeded. `notVerified` here means that a verification was undone. */
export function success({ data, sw }: ApduReply): Buffer {
  if (sw === Sw.ok) return data;
  if (sw === Sw.notVerified) throw new TokenError('reset');
  if (sw === Sw.noSpace) throw new TokenError('full');
  const meaning = meanings[sw] ?? meanings[sw >> 8] ?? 'it gave a reason that only its maker knows';
  throw refusal(meaning, `status word ${sw.toString(16).padStart(4, '0')}`);
}

/** The ways in which cards say that they lack an object, a slot or a key in it. */
export function isAbsent({ sw }: ApduReply): boolean {
  return [Sw.badData, Sw.unsupported, Sw.notFound, Sw.badParameters, Sw.noReference].some((word) => word === sw);
}

/** The tries that are left after a wrong PIN or finger. Old YubiKeys count in 630x, and others in 63Cx. */
export function triesOf({ sw }: ApduReply): number | undefined {
  if (sw === Sw.blocked) return 0;
  return sw >> 8 === 0x63 && sw !== Sw.verificationFailed ? sw & 0x0f : undefined;
}
