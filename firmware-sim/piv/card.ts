// The card around the PIV application: selection, command chaining and response chaining.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { bytes, empty, hex } from '../bytes.js';
import type { Chip } from '../chip.js';
import type { PivState } from '../state.js';
import { CardError, parseApdu, refuse, response, sw, type Apdu } from './apdu.js';
import { PivApplication } from './application.js';

const aid = hex('a0 00 00 03 08 00 00 10 00 01 00');
const applicationProperties = hex('6111 4f06 000010000100 7907 4f05 a000000308');
const ins = { verify: 0x20, select: 0xa4, getResponse: 0xc0, putData: 0xdb };
const chaining = 0x10;
const longestChain = 8192;

export class Card {
  #application: PivApplication | undefined;
  #chain: Apdu | undefined;
  #unsent = empty;
  #holdsRefusedChain = false;
  #session = new AbortController();
  #powered = true;

  constructor(
    private readonly chip: Chip,
    private readonly piv: PivState,
  ) {}

  power(on: boolean): void {
    this.#powered = on;
    this.reset();
  }

  /** Drops the selection and every verification, and ends a command that is waiting. */
  reset(): void {
    this.#session.abort(new Error(this.#powered ? 'the card was reset' : 'the token is unplugged'));
    this.#session = new AbortController();
    this.#deselect();
  }

  /** The response data and status word. Rejects if the card is reset or unplugged before it answers. */
  async exchange(apdu: Uint8Array): Promise<Buffer> {
    if (!this.#powered) throw new Error('the token is unplugged');
    const { signal } = this.#session;
    const { interfaceSwitchMs, interfaceSwitchFails } = this.chip.traits;
    const delay = this.chip.hidUsedAt + interfaceSwitchMs - performance.now();
    if (delay > 0 && interfaceSwitchFails) throw new Error('the HID interface has the token');
    if (delay > 0) await this.chip.compute(sleep(delay, undefined, { signal }));
    const answer = await this.chip.deliver(() => this.#answer(bytes(apdu), signal));
    if (!answer && !signal.aborted) await once(signal, 'abort');
    signal.throwIfAborted();
    switch (this.chip.faults.current) {
      case 'malformed':
        return response(hex('53 82 ffff 00'), sw.ok);
      case 'oversized':
        return response(Buffer.alloc(0x10100), sw.ok);
      case 'endless':
        return response(Buffer.alloc(256), sw.moreData);
      default:
        return answer ?? empty;
    }
  }

  #deselect(): void {
    this.#application = this.#chain = undefined;
    this.#holdsRefusedChain = false;
    this.#unsent = empty;
  }

  async #answer(raw: Buffer, signal: AbortSignal): Promise<Buffer> {
    const [chain, unsent] = [this.#chain, this.#unsent];
    this.#chain = undefined;
    this.#unsent = empty;
    try {
      const apdu = parseApdu(raw);
      if (apdu.cla & ~chaining) refuse(sw.unknownClass);
      if (apdu.ins === ins.getResponse) return this.#piece(unsent.length > 0 ? unsent : refuse(sw.badData), apdu);
      if (chain?.ins === apdu.ins && chain.p1 === apdu.p1 && chain.p2 === apdu.p2) {
        apdu.data = bytes(chain.data, apdu.data);
      }
      if (apdu.data.length > longestChain) refuse(sw.wrongLength);
      if (apdu.cla !== chaining) return this.#piece(await this.#run(apdu, signal), apdu);
      this.#chain = apdu;
      return response(empty, sw.ok);
    } catch (error) {
      if (!(error instanceof CardError)) throw error;
      const wasRemnant = this.#holdsRefusedChain;
      if (raw[1] === ins.putData)
        this.#holdsRefusedChain = this.chip.traits.keepsRefusedChain && !!chain && !wasRemnant;
      return response(empty, error.status);
    }
  }

  async #run(apdu: Apdu, signal: AbortSignal): Promise<Buffer> {
    if (apdu.ins === ins.select) {
      if (apdu.p1 !== 0x04 || apdu.data.length < 5) refuse(sw.notFound);
      if (!aid.subarray(0, apdu.data.length).equals(apdu.data)) refuse(sw.notFound);
      if (this.chip.traits.selectLogsOut) this.#deselect();
      this.#application ??= new PivApplication(this.chip, this.piv);
      return applicationProperties;
    }
    if (apdu.ins === ins.putData && this.#holdsRefusedChain) refuse(sw.badData);
    const data = await (this.#application ?? refuse(sw.unknownInstruction)).handle(apdu, signal);
    const fault = this.chip.faults.current;
    if (apdu.ins === ins.verify && apdu.data.length > 0 && (fault === 'reset' || fault === 'reset-always')) {
      if (fault === 'reset') this.chip.faults.set('none');
      this.#deselect();
    }
    return data;
  }

  #piece(data: Buffer, { limit, data: sent }: Apdu): Buffer {
    if (this.chip.traits.exactLength && sent.length === 0 && data.length > 0 && data.length < Math.min(limit, 256)) {
      this.#unsent = data;
      return response(empty, sw.wrongLe | data.length);
    }
    this.#unsent = data.subarray(limit);
    const left = this.#unsent.length;
    return response(data.subarray(0, limit), left === 0 ? sw.ok : sw.moreData | (left > 0xff ? 0 : left));
  }
}
