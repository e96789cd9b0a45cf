/** CCID over a pair of bulk endpoints, for readers and tokens that exchange whole APDUs. Slot 0 only. */
import { randomInt } from 'node:crypto';
import { abortable, bestEffort, retryWhileBusy } from '../deadline.js';
import { malformed, refusal, TokenError } from '../errors.js';
import { Ins, type CardLink } from './card.js';

export interface BulkPipe {
  /** These two are from the reader's descriptor: see `CcidInterface`. */
  readonly maxApdu?: number;
  readonly voltages?: number;
  write(message: Buffer): Promise<void>;
  /** One whole transfer. */
  read(): Promise<Buffer>;
  /** The class request that must go with an abort message. */
  abort(sequence: number): Promise<void>;
  close(): Promise<void>;
}

const HEADER = 10;
const Request = { powerOn: 0x62, powerOff: 0x63, slotStatus: 0x65, transfer: 0x6f, abort: 0x72 } as const;
const DATA_BLOCK = 0x80;
const SLOT_STATUS = 0x81;
const CARD_ABSENT = 2;
const Outcome = { done: 0, failed: 1, needsTime: 2 } as const;
const ERROR_SLOT_BUSY = 0xe0;
/** Each voltage's bit in bVoltageSupport and its number in a request. The lowest is first, as ISO 7816-3 asks. */
const VOLTAGES = [
  { bit: 0x04, select: 3 },
  { bit: 0x02, select: 2 },
  { bit: 0x01, select: 1 },
];
const AUTOMATIC_VOLTAGE = 0;

const readerErrors: Record<number, string> = {
  0xf6: "the reader does not speak the card's protocol",
  0xfb: 'the reader has a hardware fault',
  0xfd: 'the contact with the card is poor',
  0xfe: 'the card does not answer; is it the right way up?',
};

/** How many replies may ask for more time, or answer an earlier request. Only two commands wait for a person. */
const DELAY_LIMIT = { machine: 50, human: 3000 };

interface RequestOptions {
  data?: Buffer;
  pace?: keyof typeof DELAY_LIMIT;
  voltage?: number;
}

export interface CcidReply {
  sequence: number;
  outcome: number;
  cardAbsent: boolean;
  error: number;
  data: Buffer;
}

export function parseCcidReply(message: Buffer): CcidReply {
  if (message.length < HEADER) throw malformed('a CCID reply is cut short');
  if (message[0] !== DATA_BLOCK && message[0] !== SLOT_STATUS) throw malformed('a CCID reply has an unknown type');
  if (message.readUInt32LE(1) !== message.length - HEADER) throw malformed('a CCID reply has the wrong length');
  if (message[5] !== 0) throw malformed('a CCID reply is for another slot');
  const status = message.readUInt8(7);
  const outcome = status >> 6;
  // Commands, and the replies that they ask for, are cut to fit in one message.
  if (message[0] === DATA_BLOCK && outcome === Outcome.done && message[9] !== 0)
    throw malformed('a CCID reply is chained');
  return {
    sequence: message.readUInt8(6),
    outcome,
    cardAbsent: (status & 3) === CARD_ABSENT,
    error: message.readUInt8(8),
    data: message.subarray(HEADER),
  };
}

export class Ccid implements CardLink {
  readonly transport = 'ccid';
  /** Starts at random, so that a reply which an earlier process left unread is not mistaken for ours. */
  private sequence = randomInt(256);
  /** A USB read cannot be cancelled, so one that a call abandons is kept for the next call. */
  private reading?: Promise<Buffer>;
  private unanswered = false;
  private closed = false;

  constructor(private readonly pipe: BulkPipe) {}

  get maxApdu(): number | undefined {
    return this.pipe.maxApdu;
  }

  /** Powering on also resets a card that had power. */
  async powerOn(signal: AbortSignal): Promise<void> {
    const offered = VOLTAGES.filter(({ bit }) => bit & (this.pipe.voltages ?? 0)).map(({ select }) => select);
    await retryWhileBusy(signal, async () => {
      const [lowest = AUTOMATIC_VOLTAGE, ...higher] = offered;
      let reply = await this.exchange(signal, Request.powerOn, { voltage: lowest });
      for (const voltage of higher) {
        if (reply.outcome === Outcome.done || reply.cardAbsent) break;
        reply = await this.exchange(signal, Request.powerOn, { voltage });
      }
      if (reply.cardAbsent) throw new TokenError('no-card');
      dataOf(reply);
    });
  }

  async transmit(signal: AbortSignal, apdu: Buffer): Promise<Buffer> {
    const pace = apdu[1] === Ins.verify || apdu[1] === Ins.authenticate ? 'human' : 'machine';
    return dataOf(await this.exchange(signal, Request.transfer, { data: apdu, pace }));
  }

  async holdsCard(signal: AbortSignal): Promise<boolean> {
    return !(await this.exchange(signal, Request.slotStatus)).cardAbsent;
  }

  async close(resetCard: boolean): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    if (resetCard || this.unanswered) await bestEffort(({ signal }) => this.exchange(signal, Request.powerOff));
    await bestEffort(() => this.pipe.close());
  }

  private async exchange(
    signal: AbortSignal,
    type: number,
    { data = Buffer.of(), pace = 'machine', voltage = 0 }: RequestOptions = {},
  ): Promise<CcidReply> {
    if (this.unanswered && type !== Request.abort) await this.exchange(signal, Request.abort);
    const sequence = (this.sequence = (this.sequence + 1) & 0xff);
    // Many tokens stall the class request and still honour the message.
    if (type === Request.abort)
      await abortable(
        signal,
        this.pipe.abort(sequence).catch(() => undefined),
      );
    const message = Buffer.concat([Buffer.of(type, 0, 0, 0, 0, 0, sequence, voltage, 0, 0), data]);
    message.writeUInt32LE(data.length, 1);
    this.unanswered = true;
    await abortable(signal, this.pipe.write(message));
    for (let delays = 0; delays <= DELAY_LIMIT[pace]; delays++) {
      const reply = parseCcidReply(await this.read(signal));
      if (reply.sequence !== sequence || reply.outcome === Outcome.needsTime) continue;
      this.unanswered = reply.outcome === Outcome.failed && reply.error === ERROR_SLOT_BUSY;
      return reply;
    }
    throw malformed('the reply never ends');
  }

  private async read(signal: AbortSignal): Promise<Buffer> {
    try {
      return await abortable(signal, (this.reading ??= this.pipe.read()));
    } finally {
      if (!signal.aborted) this.reading = undefined;
    }
  }
}

function dataOf({ outcome, cardAbsent, error, data }: CcidReply): Buffer {
  if (outcome === Outcome.done) return data;
  if (cardAbsent) throw new TokenError('removed');
  if (error === ERROR_SLOT_BUSY) throw new TokenError('busy');
  throw refusal(readerErrors[error] ?? 'the reader failed', `CCID error 0x${error.toString(16)}`);
}

export async function connectCcid(signal: AbortSignal, pipe: BulkPipe): Promise<CardLink> {
  const ccid = new Ccid(pipe);
  try {
    await ccid.powerOn(signal);
    return ccid;
  } catch (error) {
    await ccid.close(false);
    throw error;
  }
}
