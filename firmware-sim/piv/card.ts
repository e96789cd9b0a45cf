// The card around the PIV application: selection, command chaining and response chaining.
import { once } from 'node:events';
import { bytes, empty, hex } from '../bytes.js';
import type { Chip } from '../chip.js';
import type { PivState } from '../state.js';
import { CardError, parseApdu, refuse, response, sw, type Apdu } from './apdu.js';
import { PivApplication } from './application.js';

const aid = hex('a0 00 00 03 08 00 00 10 00 01 00');
const applicationProperties = hex('6111 4f06 000010000100 7907 4f05 a000000308');
const ins = { verify: 0x20, select: 0xa4, getResponse: 0xc0 };
const chaining = 0x10;
const longestChain = 8192;

export class Card {
  #application: PivApplication | undefined;
  #chain: Apdu | undefined;
  #unsent = empty;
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
      if (error instanceof CardError) return response(empty, error.status);
      throw error;
    }
  }

  async #run(apdu: Apdu, signal: AbortSignal): Promise<Buffer> {
    if (apdu.ins === ins.select) {
      if (apdu.p1 !== 0x04 || apdu.data.length < 5) refuse(sw.notFound);
      if (!aid.subarray(0, apdu.data.length).equals(apdu.data)) refuse(sw.notFound);
      // Selecting PIV again is not a logout.
      this.#application ??= new PivApplication(this.chip, this.piv);
      return applicationProperties;
    }
    const data = await (this.#application ?? refuse(sw.unknownInstruction)).handle(apdu, signal);
    const fault = this.chip.faults.current;
    if (apdu.ins === ins.verify && apdu.data.length > 0 && (fault === 'reset' || fault === 'reset-always')) {
      if (fault === 'reset') this.chip.faults.set('none');
      this.#deselect();
    }
    return data;
  }

  #piece(data: Buffer, { limit }: Apdu): Buffer {
    this.#unsent = data.subarray(limit);
    const left = this.#unsent.length;
    return response(data.subarray(0, limit), left === 0 ? sw.ok : sw.moreData | (left > 0xff ? 0 : left));
  }
}
