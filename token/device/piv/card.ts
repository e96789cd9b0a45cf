/** PIV commands as short APDUs, chained both ways, which every reader and both T=0 and T=1 can carry. */
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { parseTlvs, tagBytes, tlv, valueAt, type Tlvs } from './tlv.js';

/** One connection to a card. `transmit` rejects with `reset` once the card has lost its selection and verification. */
export interface CardLink {
  readonly transport: 'pcsc' | 'ccid';
  transmit(signal: AbortSignal, apdu: Buffer): Promise<Buffer>;
  close(resetCard: boolean): Promise<void>;
}

export type Connect = (signal: AbortSignal) => Promise<CardLink>;

export const Ins = {
  verify: 0x20,
  changeReference: 0x24,
  generate: 0x47,
  authenticate: 0x87,
  select: 0xa4,
  getResponse: 0xc0,
  getData: 0xcb,
  putData: 0xdb,
  metadata: 0xf7,
  attest: 0xf9,
  setManagementKey: 0xff,
} as const;

export const Sw = {
  ok: 0x9000,
  wrongLength: 0x6700,
  notVerified: 0x6982,
  blocked: 0x6983,
  badData: 0x6a80,
  unsupported: 0x6a81,
  notFound: 0x6a82,
  noSpace: 0x6a84,
  badParameters: 0x6a86,
  noReference: 0x6a88,
  unknownInstruction: 0x6d00,
} as const;

const AID = Buffer.from('a00000030800001000', 'hex');
const CHAINED = 0x10;
const MAX_PIECE = 255;
/** The largest object of SP 800-73, a facial image, has 12,710 bytes. */
const MAX_REPLY = 16 * 1024;
const MAX_REPLY_PIECES = 128;

export type ApduHeader = [ins: number, p1: number, p2: number];

export interface ApduReply {
  data: Buffer;
  sw: number;
}

export class Card {
  constructor(public link: CardLink) {}

  async select(call: TokenCall): Promise<void> {
    const { sw } = await this.exchange(call, [Ins.select, 0x04, 0], AID);
    if (sw !== Sw.ok) throw new TokenError('unsupported', { detail: 'the card has no PIV application' });
  }

  /** For commands that every PIV card knows: if one is unknown, another program has reset the card or left PIV. */
  async send(call: TokenCall, header: ApduHeader, data?: Buffer): Promise<ApduReply> {
    const reply = await this.exchange(call, header, data);
    if (reply.sw === Sw.unknownInstruction) throw new TokenError('reset');
    return reply;
  }

  /** For Yubico's additions. Gives undefined if the card lacks the command, or what it asks about. */
  async sendOptional(call: TokenCall, header: ApduHeader, data?: Buffer): Promise<Buffer | undefined> {
    let reply = await this.exchange(call, header, data);
    if (reply.sw === Sw.unknownInstruction) {
      // The card may only have been reset. Select PIV and retry, or it would seem to have no sensor.
      await this.select(call);
      reply = await this.exchange(call, header, data);
    }
    return reply.sw === Sw.ok ? reply.data : undefined;
  }

  async metadata(call: TokenCall, reference: number): Promise<Tlvs | undefined> {
    const data = await this.sendOptional(call, [Ins.metadata, 0, reference]);
    return data && parseTlvs(data);
  }

  /** An object that is absent, or whose tag the card does not know, reads as empty. */
  async getData(call: TokenCall, object: number): Promise<Buffer> {
    const reply = await this.send(call, [Ins.getData, 0x3f, 0xff], tlv(0x5c, tagBytes(object)));
    if (reply.sw === Sw.notFound || reply.sw === Sw.unsupported || reply.sw === Sw.badData) return Buffer.of();
    return valueAt(success(reply), 0x53);
  }

  putData(call: TokenCall, object: number, value: Buffer): Promise<ApduReply> {
    return this.send(call, [Ins.putData, 0x3f, 0xff], Buffer.concat([tlv(0x5c, tagBytes(object)), tlv(0x53, value)]));
  }

  private async exchange(call: TokenCall, header: ApduHeader, data: Buffer = Buffer.of()): Promise<ApduReply> {
    for (; data.length > MAX_PIECE; data = data.subarray(MAX_PIECE)) {
      const reply = await this.transmit(call, Buffer.of(CHAINED, ...header, MAX_PIECE, ...data.subarray(0, MAX_PIECE)));
      if (reply.sw !== Sw.ok) return reply;
    }
    let reply = await this.transmit(call, apdu(header, data));
    const pieces = [reply.data];
    for (let size = reply.data.length; reply.sw >> 8 === 0x61; pieces.push(reply.data)) {
      reply = await this.transmit(call, Buffer.of(0, Ins.getResponse, 0, 0, reply.sw & 0xff));
      size += reply.data.length;
      if (size > MAX_REPLY || pieces.length > MAX_REPLY_PIECES) throw malformed('the reply never ends');
    }
    return { data: Buffer.concat(pieces), sw: reply.sw };
  }

  private async transmit(call: TokenCall, command: Buffer): Promise<ApduReply> {
    call.signal.throwIfAborted();
    const reply = await this.link.transmit(call.signal, command);
    if (reply.length < 2) throw malformed('the reply has no status word');
    if (reply.length > 256 + 2) throw malformed('the reply is longer than was asked for');
    return { data: reply.subarray(0, -2), sw: reply.readUInt16BE(reply.length - 2) };
  }
}

const RETURNS_DATA: number[] = [Ins.generate, Ins.authenticate, Ins.select, Ins.getData, Ins.metadata, Ins.attest];

function apdu(header: ApduHeader, data: Buffer): Buffer {
  const body = data.length > 0 ? [data.length, ...data] : [];
  return Buffer.of(0, ...header, ...body, ...(RETURNS_DATA.includes(header[0]) ? [0] : []));
}

/** The data of a reply that must have succeeded. `notVerified` here means that a verification was undone. */
export function success({ data, sw }: ApduReply): Buffer {
  if (sw === Sw.ok) return data;
  if (sw === Sw.notVerified) throw new TokenError('reset');
  if (sw === Sw.noSpace) throw new TokenError('full');
  throw new TokenError('refused', { detail: `status word ${sw.toString(16).padStart(4, '0')}` });
}
