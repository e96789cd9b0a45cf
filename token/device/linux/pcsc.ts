/**
 * PC/SC through the native half of `pcsclite`. Its JavaScript half watches every reader, on a context that is
 * never released and under the lock that a transmission holds, so a wait for a finger would stall this process.
 * The native half has faults of its own, in version 1.0.1:
 *
 * - A reader's destructor joins a thread that its constructor never set, which crashes or hangs the process. A
 *   monitor's waits for a thread that never ends. So neither may be collected. Each is reported to `onLeak`, and the
 *   parent replaces the process before their contexts and blocked threads add up.
 * - A monitor hands over its results without a lock. It can give an empty list in place of a list or an error, which
 *   `invalidateListing` corrects, or crash as pcscd stops, after which the parent asks a new process.
 */
import { abortable, retryIfUnavailable, retryWhileBusy } from '../deadline.js';
import { hasCode, TokenError, type TokenErrorCode, type TokenErrorFacts } from '../errors.js';
import { Ins, type CardLink } from '../piv/card.js';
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
const STILL_WAITING: TokenErrorFacts = { detail: 'its sensor still waits for an abandoned request; a touch ends that' };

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
  0x69: ['no-card'],
  0x6a: ['no-access', { detail: "pcscd's polkit rules refuse PULSE" }],
};

/** pcsclite gives the result only as text, such as `SCardConnect error: Sharing violation.(0x8010000b)`. */
export function pcscError(cause: unknown): TokenError {
  const result = /0x801000([0-9a-f]{2})/i.exec(`${cause}`)?.[1] ?? '01';
  const [code, facts] = errors[parseInt(result, 16)] ?? ['refused', { detail: `PC/SC error 0x801000${result}` }];
  return new TokenError(code, facts);
}

const neverCollected: object[] = [];

export class Pcsc {
  /** How many times pcscd has been seen to stop. */
  stops = 0;
  private readonly idle = new Map<string, NativeReader>();
  /** Readers whose card waits for a finger on behalf of a caller who has left. PC/SC cannot interrupt it. */
  private readonly abandoned = new Set<string>();
  private listing?: { names: Promise<string[]> };

  constructor(
    private readonly onChange: () => void,
    private readonly onLeak: () => void,
  ) {}

  /** The names of the readers, or undefined when pcscd is not running. */
  async readers(): Promise<string[] | undefined> {
    try {
      // The retry starts pcscd again if it has just crashed. Otherwise it could start later and compete for the reader.
      return await retryIfUnavailable(async () => (this.listing ??= this.startListing()).names);
    } catch (error) {
      if (hasCode(error, 'unavailable')) return undefined;
      throw error;
    }
  }

  /** Makes the next call list the readers again. pcsc-lite misses a reader that arrives between listing and waiting. */
  invalidateListing(): void {
    this.listing = undefined;
  }

  async connect(signal: AbortSignal, name: string): Promise<CardLink> {
    const reader = this.idle.get(name) ?? this.newReader(name);
    this.idle.delete(name);
    let protocol = 0;
    /** A call that cannot be cancelled and is still in the kernel or in pcscd. */
    let stuck: Promise<unknown> | undefined;
    let verifying = false;
    let closed = false;

    const call = async <T>(signal: AbortSignal, start: (done: Callback<T>) => void): Promise<T> => {
      if (stuck) throw new TokenError('busy');
      const result = promised(start);
      const ended = (): undefined => (stuck = undefined);
      stuck = result.then(ended, ended);
      return abortable(signal, result);
    };
    const close = async (resetCard: boolean): Promise<void> => {
      if (closed) return;
      closed = true;
      const release = (): Promise<unknown> =>
        promised((done) => reader._disconnect(resetCard ? Disposition.reset : Disposition.leave, done)).then(
          () => this.idle.set(name, reader),
          () => undefined,
        );
      if (!stuck) return void (await release());
      // A finger may still match after the caller has left, so the card is reset whenever the pending call returns.
      const released = stuck.then(release);
      if (!verifying) return;
      this.abandoned.add(name);
      void released.then(() => this.abandoned.delete(name));
    };

    try {
      protocol = await retryWhileBusy(signal, async () => {
        if (this.abandoned.has(name)) throw new TokenError('busy', STILL_WAITING);
        return call(signal, (done) => reader._connect(SHARED, T0_OR_T1, done));
      });
    } catch (error) {
      if (hasCode(error, 'unavailable')) this.stopped(this.listing);
      else await close(false);
      // Connecting blocks for as long as another program's transaction lasts.
      throw hasCode(error, 'timeout') && signal.aborted ? new TokenError('busy') : error;
    }
    return {
      transport: 'pcsc',
      transmit: (signal, apdu) =>
        call(signal, (done) => {
          verifying = apdu[1] === Ins.verify;
          reader._transmit(apdu, MAX_REPLY, protocol, done);
        }),
      close,
    };
  }

  /** Resolves when the card has left the reader, or when pcscd can no longer say. */
  watchCard(name: string): Promise<'removed' | 'lost'> {
    const reader = this.newReader(name);
    return new Promise((resolve) => {
      let events: number | undefined;
      reader.emit = () => resolve('lost');
      reader.get_status((error, state) => {
        if (error || state & (State.unknown | State.unavailable)) return resolve('lost');
        // The state's upper 16 bits count insertions and removals, so even a quick swap is detected.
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
      monitor = this.keep(new PCSCLite());
    } catch (cause) {
      throw pcscError(cause);
    }
    const listing = {
      names: new Promise<string[]>((resolve, reject) => {
        monitor.start((error, packed) => {
          if (error) {
            this.stopped(listing);
            return reject(pcscError(error));
          }
          const names = packed.toString().split('\0').filter(Boolean);
          resolve(names);
          listing.names = Promise.resolve(names);
          this.onChange();
        });
      }),
    };
    return listing;
  }

  /** PC/SC contexts become invalid when pcscd stops, so the idle ones are dropped. */
  private stopped(listing: Pcsc['listing']): void {
    this.stops++;
    this.idle.clear();
    if (this.listing === listing) this.invalidateListing();
  }

  private newReader(name: string): NativeReader {
    return this.keep(new (native().CardReader)(name));
  }

  private keep<T extends object>(made: T): T {
    neverCollected.push(made);
    this.onLeak();
    return made;
  }
}

function native(): Native {
  return loadNative('pcsclite/build/Release/pcsclite.node');
}

function promised<T>(start: (done: Callback<T>) => void): Promise<T> {
  return new Promise((resolve, reject) => start((error, value) => (error ? reject(pcscError(error)) : resolve(value))));
}
