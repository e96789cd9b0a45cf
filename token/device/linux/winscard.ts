/** One PC/SC connection to a card, through our own binding in ../addon, which has transactions. */
import { abortable } from '../deadline.js';
import { hasCode, TokenError, type TokenErrorCode, type TokenErrorFacts } from '../errors.js';
import { Ins, type CardLink } from '../piv/card.js';
import { loadNative } from './native.js';

interface Winscard {
  establishContext(): Promise<{ handle: number }>;
  releaseContext(context: number): Promise<unknown>;
  connect(context: number, reader: string): Promise<{ handle: number; protocol: number }>;
  disconnect(card: number): Promise<unknown>;
  beginTransaction(card: number): Promise<unknown>;
  endTransaction(card: number, resetCard: boolean): Promise<unknown>;
  transmit(card: number, protocol: number, apdu: Buffer): Promise<{ reply: Buffer }>;
}

const T0 = 1;
const NO_SERVICE: TokenErrorFacts = { detail: 'pcscd has stopped' };

const errors: Record<number, [TokenErrorCode, TokenErrorFacts?]> = {
  0x08: ['malformed', { detail: 'the reply is longer than was asked for' }],
  0x09: ['removed'],
  0x0a: ['timeout'],
  0x0b: ['busy'],
  0x0c: ['no-card'],
  0x0f: ['unsupported', { detail: 'the card speaks neither T=0 nor T=1' }],
  0x13: ['unavailable', NO_SERVICE],
  0x16: ['timeout'],
  0x17: ['removed'],
  0x1d: ['unavailable', NO_SERVICE],
  0x1e: ['unavailable', NO_SERVICE],
  0x65: ['unsupported', { detail: 'the reader cannot talk to this card' }],
  0x66: ['timeout'],
  0x67: ['reset'],
  0x68: ['reset'],
  0x69: ['no-card'],
  0x6a: ['no-access', { detail: "pcscd's polkit rules refuse PULSE" }],
};

/** Both bindings give the result as text that holds its number, such as `0x8010000b`. */
export function pcscError(cause: unknown): TokenError {
  const result = /0x801000([0-9a-f]{2})/i.exec(`${cause}`)?.[1] ?? '01';
  const [code, facts] = errors[parseInt(result, 16)] ?? ['refused', { detail: `PC/SC error 0x801000${result}` }];
  return new TokenError(code, facts);
}

export class PcscLink implements CardLink {
  readonly transport = 'pcsc';
  private readonly winscard = loadNative<Winscard>('../../../../build/device/winscard.node');
  private context?: number;
  private card?: number;
  private protocol = 0;
  private inTransaction = false;
  /** A call that cannot be cancelled and is still in the kernel or in pcscd. */
  private stuck?: Promise<unknown>;
  private verifying = false;
  private closed = false;

  /** `onAbandoned` is called if the link is closed while its card waits for a finger, with the end of that wait. */
  constructor(private readonly onAbandoned: (released: Promise<unknown>) => void) {}

  connect(signal: AbortSignal, reader: string): Promise<void> {
    return this.awaitTurn(signal, async () => {
      this.context ??= (await this.winscard.establishContext()).handle;
      ({ handle: this.card, protocol: this.protocol } = await this.winscard.connect(this.context, reader));
    });
  }

  begin(signal: AbortSignal): Promise<void> {
    return this.awaitTurn(signal, async () => {
      if (!this.inTransaction) await this.winscard.beginTransaction(this.card as number);
      this.inTransaction = true;
    });
  }

  async end(): Promise<void> {
    if (!this.stuck) await this.endTransaction(false);
  }

  transmit(signal: AbortSignal, apdu: Buffer): Promise<Buffer> {
    // T=0 has no room for both lengths. The card answers 61xx instead.
    const command = this.protocol === T0 ? apdu.subarray(0, 5 + (apdu[4] ?? 0)) : apdu;
    return this.call(signal, async () => {
      this.verifying = apdu[1] === Ins.verify;
      return (await this.winscard.transmit(this.card as number, this.protocol, command)).reply;
    });
  }

  async close(resetCard: boolean): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    if (!this.stuck) return this.release(resetCard);
    // A finger may still match after the caller has left, so the transaction lasts until the pending call returns.
    const released = this.stuck.then(() => this.release(resetCard));
    if (this.verifying) this.onAbandoned(released);
  }

  /** Each step fails if the card or pcscd has gone, and then there is nothing to give back. */
  private async release(resetCard: boolean): Promise<void> {
    // Ending a transaction resets the card before it lets others in. Disconnecting would let them in first.
    await this.endTransaction(resetCard);
    if (this.card !== undefined) await Promise.allSettled([this.winscard.disconnect(this.card)]);
    if (this.context !== undefined) await Promise.allSettled([this.winscard.releaseContext(this.context)]);
  }

  private async endTransaction(resetCard: boolean): Promise<void> {
    if (!this.inTransaction) return;
    this.inTransaction = false;
    await Promise.allSettled([this.winscard.endTransaction(this.card as number, resetCard)]);
  }

  /** For the calls that block for as long as another program's transaction lasts. */
  private awaitTurn(signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    return this.call(signal, work).catch((error: unknown) => {
      throw hasCode(error, 'timeout') && signal.aborted ? new TokenError('busy') : error;
    });
  }

  private async call<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    if (this.stuck) throw new TokenError('busy');
    const result = work().catch((cause: unknown) => Promise.reject(pcscError(cause)));
    const ended = (): undefined => (this.stuck = undefined);
    this.stuck = result.then(ended, ended);
    return abortable(signal, result);
  }
}
