// ISO 7816-4 commands and status words.
import { bigEndian, bytes, empty } from '../bytes.js';
import { parseTlvs } from '../tlv.js';

export const sw = {
  ok: 0x9000,
  moreData: 0x6100,
  verificationFailed: 0x6300,
  triesLeft: 0x63c0,
  wrongLength: 0x6700,
  notAuthenticated: 0x6982,
  blocked: 0x6983,
  conditionsNotMet: 0x6985,
  badData: 0x6a80,
  unsupported: 0x6a81,
  notFound: 0x6a82,
  outOfMemory: 0x6a84,
  badParameters: 0x6a86,
  noSuchReference: 0x6a88,
  wrongLe: 0x6c00,
  unknownInstruction: 0x6d00,
  unknownClass: 0x6e00,
};

export class CardError extends Error {
  constructor(readonly status: number) {
    super(status.toString(16));
  }
}

export function refuse(status: number): never {
  throw new CardError(status);
}

export function response(data: Buffer, status: number): Buffer {
  return bytes(data, bigEndian(status, 2));
}

export function fields(data: Buffer | undefined): Map<number, Buffer> {
  return (data && parseTlvs(data)) ?? refuse(sw.badData);
}

export interface Apdu {
  cla: number;
  ins: number;
  p1: number;
  p2: number;
  data: Buffer;
  /** The most that one response may carry. Many clients leave Le out and still expect data. */
  limit: number;
}

export function parseApdu(apdu: Buffer): Apdu {
  if (apdu.length < 4) refuse(sw.wrongLength);
  const [cla = 0, ins = 0, p1 = 0, p2 = 0] = apdu;
  const extended = apdu.length >= 7 && apdu[4] === 0;
  const size = extended ? 2 : 1;
  let rest = apdu.subarray(extended ? 5 : 4);
  let data = empty;
  if (rest.length > size) {
    const end = size + rest.readUIntBE(0, size);
    if (end > rest.length) refuse(sw.wrongLength);
    [data, rest] = [rest.subarray(size, end), rest.subarray(end)];
  }
  if (rest.length !== 0 && rest.length !== size) refuse(sw.wrongLength);
  return { cla, ins, p1, p2, data, limit: (rest.length > 0 && rest.readUIntBE(0, size)) || 256 ** size };
}
