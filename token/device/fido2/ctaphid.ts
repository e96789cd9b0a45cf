/** CTAPHID: messages of up to 7609 bytes, cut into 64-byte reports on a numbered channel. */
import { randomBytes } from 'node:crypto';
import { abortable, bestEffort, retryWhileBusy, SILENCE_LIMIT_MS } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';

export interface HidPort {
  write(report: Buffer): Promise<void>;
  /** `onEnd` means that the device is gone. */
  listen(onReport: (report: Buffer) => void, onEnd: () => void): void;
  close(): Promise<void>;
}

const REPORT = 64;
const FIRST_DATA = REPORT - 7;
const NEXT_DATA = REPORT - 5;
export const MAX_MESSAGE = FIRST_DATA + 128 * NEXT_DATA;

const BROADCAST = 0xffffffff;
const INIT = 0x86;
const CBOR = 0x90;
const CANCEL = 0x91;
const KEEPALIVE = 0xbb;
const ERROR = 0xbf;
const ERROR_BUSY = 0x06;
const CAPABILITY_CBOR = 0x04;

/** Keepalives come ten a second: 5 s of them for a token that only computes, 5 min for one that awaits a person. */
const KEEPALIVE_LIMIT = { machine: 50, human: 3000 };
/** Every reader of a hidraw node sees every channel's reports. */
const STRAY_LIMIT = 1000;

type Pace = keyof typeof KEEPALIVE_LIMIT;

export interface HidMessage {
  command: number;
  payload: Buffer;
}

export function toReports(channel: number, { command, payload }: HidMessage): Buffer[] {
  const reports: Buffer[] = [];
  for (let sent = 0; sent < payload.length || reports.length === 0;) {
    const report = Buffer.alloc(REPORT);
    report.writeUInt32BE(channel);
    if (reports.length === 0) {
      report[4] = command;
      sent += payload.copy(report, report.writeUInt16BE(payload.length, 5));
    } else {
      report[4] = reports.length - 1;
      sent += payload.copy(report, 5, sent);
    }
    reports.push(report);
  }
  return reports;
}

/** Puts one channel's reports back together. */
export class Assembler {
  private partial?: HidMessage & { filled: number; sequence: number };

  add(report: Buffer): HidMessage | undefined {
    const marker = report.readUInt8(4);
    if (marker & 0x80) {
      if (this.partial) throw malformed('a CTAPHID message began inside another');
      const length = report.readUInt16BE(5);
      if (length > MAX_MESSAGE) throw malformed('a CTAPHID message is too long');
      const payload = Buffer.alloc(length);
      this.partial = { command: marker, payload, filled: report.copy(payload, 0, 7), sequence: 0 };
    } else {
      if (marker !== this.partial?.sequence) throw malformed('CTAPHID reports are out of order');
      this.partial.filled += report.copy(this.partial.payload, this.partial.filled, 5);
      this.partial.sequence++;
    }
    const { command, payload, filled } = this.partial;
    if (filled < payload.length) return undefined;
    this.partial = undefined;
    return { command, payload };
  }
}

export class CtapHid {
  private channel?: number;
  private gone = false;
  private receiver?: { take(report: Buffer): void; fail(error: unknown): void };

  constructor(private readonly port: HidPort) {
    port.listen(
      (report) => this.receiver?.take(report),
      () => {
        this.gone = true;
        this.receiver?.fail(new TokenError('removed'));
      },
    );
  }

  cbor(signal: AbortSignal, payload: Buffer, pace: Pace): Promise<Buffer> {
    return retryWhileBusy(signal, async () => {
      const channel = (this.channel ??= await this.allocateChannel(signal));
      try {
        return await this.exchange(signal, channel, { command: CBOR, payload }, pace, () => true);
      } catch (error) {
        // A late reply must not answer the next request, so that one gets a new channel.
        this.channel = undefined;
        await bestEffort(() => this.send(channel, { command: CANCEL, payload: Buffer.of() }));
        throw error;
      }
    });
  }

  close(): Promise<void> {
    return bestEffort(() => this.port.close());
  }

  private async allocateChannel(signal: AbortSignal): Promise<number> {
    const nonce = randomBytes(8);
    const isOurs = (reply: Buffer): boolean => nonce.equals(reply.subarray(0, 8));
    const reply = await this.exchange(signal, BROADCAST, { command: INIT, payload: nonce }, 'machine', isOurs);
    if (reply.length < 17) throw malformed('the CTAPHID_INIT reply is too short');
    if (!(reply.readUInt8(16) & CAPABILITY_CBOR)) throw new TokenError('unsupported', { detail: 'it speaks only U2F' });
    return reply.readUInt32BE(8);
  }

  private async exchange(
    signal: AbortSignal,
    channel: number,
    request: HidMessage,
    pace: Pace,
    isOurs: (reply: Buffer) => boolean,
  ): Promise<Buffer> {
    signal.throwIfAborted();
    let silence: NodeJS.Timeout | undefined;
    const reply = new Promise<Buffer>((resolve, fail) => {
      const assembler = new Assembler();
      let keepalives = 0;
      let strays = 0;
      const awaitReport = (): void => {
        clearTimeout(silence);
        silence = setTimeout(() => fail(new TokenError('timeout')), SILENCE_LIMIT_MS);
      };
      const take = (report: Buffer): void => {
        if (report.length !== REPORT) throw malformed('a HID report has the wrong size');
        const isStray = report.readUInt32BE() !== channel;
        if (isStray && report[4] === KEEPALIVE) return;
        // Every other report counts towards a limit, so the outcome does not depend on how fast reports arrive.
        awaitReport();
        if (isStray) strays++;
        else {
          const message = assembler.add(report);
          if (!message) return;
          if (message.command === ERROR) throw transportError(message.payload[0]);
          if (message.command === KEEPALIVE) keepalives++;
          else if (message.command !== request.command) throw malformed('the CTAPHID reply is to another command');
          else if (isOurs(message.payload)) return resolve(message.payload);
          else strays++;
        }
        if (keepalives > KEEPALIVE_LIMIT[pace] || strays > STRAY_LIMIT) throw malformed('the reply never ends');
      };
      awaitReport();
      this.receiver = {
        fail,
        take(report) {
          try {
            take(report);
          } catch (error) {
            fail(error);
          }
        },
      };
    });
    try {
      const [, payload] = await abortable(signal, Promise.all([this.send(channel, request), reply]));
      return payload;
    } finally {
      clearTimeout(silence);
      this.receiver = undefined;
    }
  }

  private async send(channel: number, message: HidMessage): Promise<void> {
    for (const report of toReports(channel, message)) {
      if (this.gone) throw new TokenError('removed');
      await this.port.write(report);
    }
  }
}

function transportError(code = 0): TokenError {
  return code === ERROR_BUSY ? new TokenError('busy') : new TokenError('refused', { detail: `CTAPHID error ${code}` });
}
