/**
 * PC/SC through the native half of `pcsclite`. Its JavaScript half watches every reader, on a context that is
 * never released and under the lock that a transmission holds, so a wait for a finger would stall this process.
 * Even the native half leaves contexts and blocked threads behind: each is reported to `onLeak`, and the parent
 * replaces the process before they add up.
 */
import { until, retryWhileBusy } from '../deadline.js';
import { hasCode, TokenError, type TokenErrorCode, type TokenErrorFacts } from '../errors.js';
import type { CardLink } from '../piv/card.js';
import { loadNative } from './native.js';

type Callback<T> = (error: Error | null | undefined, value: T) => void;

interface NativeReader {
  /** Called when a status watch ends. */
  emit?: () => void;
  _connect(share: number, protocols: number, done: Callback<number>): void;
  _disconnect(disposition: number, done: Callback<void>): void;
  _transmit(apdu: Buffer, maxReply: number, protocol: number, done: Callback<Buffer>): void;
  get_status(changed: Callback<number>): void;
}

interface Native {
  PCSCLite: new () => { start(changed: Callback<Buffer>): void };
  CardReader: new (name: string) => NativeReader;
}

const SHARED = 2;
const T0_OR_T1 = 3;
const Disposition = { leave: 0, reset: 1 } as const;
const State = { unknown: 0x04, unavailable: 0x08, empty: 0x10, present: 0x20 } as const;
const MAX_REPLY = 256 + 2;
const NO_SERVICE: TokenErrorFacts = { detail: 'pcscd has stopped' };

const errors: Record<number, [TokenErrorCode, TokenErrorFacts?]> = {
  0x08: ['malformed', { detail: 'the reply is longer than was asked for' }],
  0x09: ['removed'],
  0x0a: ['timeout'],
  0x0b: ['busy'],
  0x0c: ['no-card'],
  0x13: ['unavailable', NO_SERVICE],
  0x16: ['timeout'],
  0x17: ['removed'],
  0x1d: ['unavailable', NO_SERVICE],
  0x1e: ['unavailable', NO_SERVICE],
  0x66: ['timeout'],
  0x68: ['reset'],
  0x69: ['removed'],
  0x6a: ['no-access', { detail: "pcscd's polkit rules refuse PULSE" }],
};

/** pcsclite gives the result only as text, such as `SCardConnect error: Sharing violation.(0x8010000b)`. */
export function pcscError(cause: unknown): TokenError {
  const result = /0x801000([0-9a-f]{2})/i.exec(`${cause}`)?.[1] ?? '01';
  const [code, facts] = errors[parseInt(result, 16)] ?? ['refused', { detail: `PC/SC error 0x801000${result}` }];
  return new TokenError(code, facts);
}

export class Pcsc {
  /** Kept from the garbage collector, whose destructor would wait for their threads. */
  private readonly threaded: unknown[] = [];
  private readonly idle = new Map<string, NativeReader>();
  private listing?: { names: Promise<string[]> };

  constructor(
    private readonly onChange: () => void,
    private readonly onLeak: () => void,
  ) {}

  /** The names of the readers, or undefined when pcscd is not running. */
  async readers(): Promise<string[] | undefined> {
    try {
      return await (this.listing ??= this.startListing()).names;
    } catch (error) {
      if (hasCode(error, 'unavailable')) return undefined;
      throw error;
    }
  }

  /** pcsc-lite misses a reader that arrives between listing and waiting, so a doubted list is made afresh. */
  distrustListing(): void {
    if (this.listing) this.onLeak();
    this.listing = undefined;
    this.idle.clear();
  }

  async connect(signal: AbortSignal, name: string): Promise<CardLink> {
    const reader = this.idle.get(name) ?? this.newReader(name);
    this.idle.delete(name);
    let protocol = 0;
    /** A call that cannot be cancelled and is still in the kernel or in pcscd. */
    let stuck: Promise<unknown> | undefined;
    const call = async <T>(signal: AbortSignal, start: (done: Callback<T>) => void): Promise<T> => {
      if (stuck) throw new TokenError('busy');
      const result = promised(start);
      const ended = (): undefined => (stuck = undefined);
      stuck = result.then(ended, ended);
      return until(signal, result);
    };
    const disconnect = (disposition: number): Promise<void> =>
      promised((done) => reader._disconnect(disposition, done));
    let closed = false;
    const close = async (resetCard: boolean): Promise<void> => {
      if (closed) return;
      closed = true;
      const disposition = resetCard ? Disposition.reset : Disposition.leave;
      const release = (): Promise<unknown> =>
        disconnect(disposition).then(() => this.idle.set(name, reader), this.onLeak);
      if (!stuck) return void (await release());
      // A finger may yet match for a caller who has left, so the reset follows whenever the card answers.
      void stuck.then(release);
      this.onLeak();
    };

    try {
      protocol = await retryWhileBusy(signal, () => call(signal, (done) => reader._connect(SHARED, T0_OR_T1, done)));
    } catch (error) {
      if (hasCode(error, 'unavailable')) this.distrustListing();
      else await close(false);
      // Connecting blocks for as long as another program's transaction lasts.
      throw hasCode(error, 'timeout') && signal.aborted ? new TokenError('busy') : error;
    }
    return {
      transport: 'pcsc',
      transmit: (signal, apdu) => call(signal, (done) => reader._transmit(apdu, MAX_REPLY, protocol, done)),
      close,
    };
  }

  /** Resolves when the card has left the reader, or when pcscd can no longer say. */
  watchCard(name: string): Promise<'removed' | 'lost'> {
    const reader = this.newReader(name);
    this.threaded.push(reader);
    this.onLeak();
    return new Promise((resolve) => {
      let events: number | undefined;
      reader.emit = () => resolve('lost');
      reader.get_status((error, state) => {
        if (error || state & (State.unknown | State.unavailable)) return resolve('lost');
        // The upper half counts insertions and removals, so even a quick swap shows.
        if (state & State.empty || (state & State.present && (events ??= state >>> 16) !== state >>> 16)) {
          resolve('removed');
        }
      });
    });
  }

  private startListing(): { names: Promise<string[]> } {
    const { PCSCLite } = native();
    let monitor: InstanceType<typeof PCSCLite>;
    try {
      monitor = new PCSCLite();
    } catch (cause) {
      throw pcscError(cause);
    }
    const listing = {
      names: new Promise<string[]>((resolve, reject) => {
        monitor.start((error, packed) => {
          if (error) {
            if (this.listing === listing) this.distrustListing();
            return reject(pcscError(error));
          }
          const names = packed.toString().split('\0').filter(Boolean);
          resolve(names);
          listing.names = Promise.resolve(names);
          this.onChange();
        });
      }),
    };
    this.threaded.push(monitor);
    return listing;
  }

  private newReader(name: string): NativeReader {
    return new (native().CardReader)(name);
  }
}

function native(): Native {
  return loadNative('pcsclite/build/Release/pcsclite.node');
}

function promised<T>(start: (done: Callback<T>) => void): Promise<T> {
  return new Promise((resolve, reject) => start((error, value) => (error ? reject(pcscError(error)) : resolve(value))));
}
