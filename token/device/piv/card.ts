/** PIV commands as short APDUs, chained both ways, which every reader and both T=0 and T=1 can carry. */
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { isAbsent, success, Sw, type ApduReply } from './status.js';
import { parseTlvs, tagBytes, tlv, valueAt, type Tlvs } from './tlv.js';

/** One connection to a card. It rejects with `reset` once the card has lost its selection and verification. */
export interface CardLink {
  readonly transport: 'pcsc' | 'ccid';
  /** The longest command or reply that the reader carries, where that is known. */
  readonly maxApdu?: number;
  /** On a link that other programs share: keeps them from the card until `end` or `close`. */
  begin?(signal: AbortSignal): Promise<void>;
  end?(): Promise<void>;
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
  moveKey: 0xf6,
  metadata: 0xf7,
  attest: 0xf9,
  version: 0xfd,
  setManagementKey: 0xff,
} as const;

const RETURNS_DATA: number[] = [
  Ins.generate,
  Ins.authenticate,
  Ins.select,
  Ins.getData,
  Ins.metadata,
  Ins.attest,
  Ins.version,
];
const AID = Buffer.from('a00000030800001000', 'hex');
const DISCOVERY_OBJECT = 0x7e;
const CHAINED = 0x10;
const MORE_DATA = 0x61;
const WRONG_LE = 0x6c;
/** A command's header and its two lengths. */
const FRAMING = 6;
const APDU_LENGTH = { min: 48, max: 255 + FRAMING };
/** The largest object of SP 800-73, a facial image, has 12,710 bytes. */
const MAX_REPLY = 16 * 1024;
const MAX_REPLY_PIECES = 512;

export type ApduHeader = [ins: number, p1: number, p2: number];

export class Card {
  private readonly unknownInstructions = new Set<number>();
  /** PivApplet keeps the rest of a chain that it refused, and so refuses one more command. */
  private mayHoldRemnant = false;

  constructor(public link: CardLink) {}

  async select(call: TokenCall): Promise<void> {
    const { sw } = await this.exchange(call, [Ins.select, 0x04, 0], AID);
    if (sw !== Sw.ok) throw new TokenError('unsupported', { detail: 'the card has no PIV application' });
  }

  /** For commands that every PIV card knows: if one is unknown, the card was reset or has left PIV. */
  async send(call: TokenCall, header: ApduHeader, data?: Buffer): Promise<ApduReply> {
    const reply = await this.exchange(call, header, data);
    if (reply.sw === Sw.unknownInstruction) throw new TokenError('reset');
    return reply;
  }

  /** For Yubico's additions, which a card may lack. */
  async sendOptional(call: TokenCall, header: ApduHeader, data?: Buffer): Promise<ApduReply> {
    if (this.unknownInstructions.has(header[0])) return { data: Buffer.of(), sw: Sw.unknownInstruction };
    const reply = await this.exchange(call, header, data);
    if (reply.sw === Sw.unknownInstruction) {
      // A card that was only reset fails this too. Selecting PIV again would also tell, but makes some forget the PIN.
      await this.requestData(call, DISCOVERY_OBJECT);
      this.unknownInstructions.add(header[0]);
    }
    return reply;
  }

  /** Undefined if the card lacks the command or what it asks about, or has nothing to say, as a Nitrokey 3 does. */
  async metadata(call: TokenCall, reference: number): Promise<Tlvs | undefined> {
    const { sw, data } = await this.sendOptional(call, [Ins.metadata, 0, reference]);
    return sw === Sw.ok && data.length > 0 ? parseTlvs(data) : undefined;
  }

  /** An object that is absent, or whose tag the card does not know, reads as empty. */
  async getData(call: TokenCall, object: number): Promise<Buffer> {
    return contentsOf(await this.requestData(call, object));
  }

  requestData(call: TokenCall, object: number): Promise<ApduReply> {
    return this.send(call, [Ins.getData, 0x3f, 0xff], tlv(0x5c, tagBytes(object)));
  }

  /** Without a value, it empties the object. */
  putData(call: TokenCall, object: number, value: Buffer = Buffer.of()): Promise<ApduReply> {
    return this.send(call, [Ins.putData, 0x3f, 0xff], Buffer.concat([tlv(0x5c, tagBytes(object)), tlv(0x53, value)]));
  }

  private get maxApdu(): number {
    return Math.min(Math.max(this.link.maxApdu ?? Infinity, APDU_LENGTH.min), APDU_LENGTH.max);
  }

  private async exchange(call: TokenCall, header: ApduHeader, data: Buffer = Buffer.of()): Promise<ApduReply> {
    let reply = await this.sendChain(call, header, data);
    if (reply.sw === Sw.badData && this.mayHoldRemnant) {
      this.mayHoldRemnant = false;
      reply = await this.sendChain(call, header, data);
    }
    const pieces = [reply.data];
    for (let size = reply.data.length; reply.sw >> 8 === MORE_DATA; pieces.push(reply.data)) {
      reply = await this.transmit(call, Buffer.of(0, Ins.getResponse, 0, 0), reply.sw & 0xff || 256);
      size += reply.data.length;
      if (size > MAX_REPLY || pieces.length > MAX_REPLY_PIECES) throw malformed('the reply never ends');
    }
    if (reply.sw !== Sw.ok && data.length > this.maxApdu - FRAMING) this.mayHoldRemnant = true;
    return { data: Buffer.concat(pieces), sw: reply.sw };
  }

  private async sendChain(call: TokenCall, header: ApduHeader, data: Buffer): Promise<ApduReply> {
    const size = this.maxApdu - FRAMING;
    for (; data.length > size; data = data.subarray(size)) {
      const reply = await this.transmit(call, Buffer.of(CHAINED, ...header, size, ...data.subarray(0, size)));
      if (reply.sw !== Sw.ok) return reply;
    }
    const last = Buffer.of(0, ...header, ...(data.length > 0 ? [data.length, ...data] : []));
    return this.transmit(call, last, RETURNS_DATA.includes(header[0]) ? 256 : undefined);
  }

  /** `expected` becomes Le. A card that wants another Le names it, and has not acted on the command. */
  private async transmit(call: TokenCall, command: Buffer, expected?: number): Promise<ApduReply> {
    const withLe = (le: number): Buffer => Buffer.of(...command, Math.min(le, this.maxApdu - 2) & 0xff);
    const reply = await this.transmitOnce(call, expected === undefined ? command : withLe(expected));
    return reply.sw >> 8 === WRONG_LE ? this.transmitOnce(call, withLe(reply.sw & 0xff || 256)) : reply;
  }

  private async transmitOnce(call: TokenCall, command: Buffer): Promise<ApduReply> {
    call.signal.throwIfAborted();
    const reply = await this.link.transmit(call.signal, command);
    if (reply.length < 2) throw malformed('the reply has no status word');
    if (reply.length > 256 + 2) throw malformed('the reply is longer than was asked for');
    return { data: reply.subarray(0, -2), sw: reply.readUInt16BE(reply.length - 2) };
  }
}

/** The value in a reply to GET DATA. */
export function contentsOf(reply: ApduReply): Buffer {
  return isAbsent(reply) ? Buffer.of() : valueAt(success(reply), 0x53);
}
