/**
 * Lists and watches PC/SC readers through the native half of `pcsclite`. Its JavaScript half watches every reader, on a
 * context that is never released.
 * The native half has faults of its own, in version 1.0.1:
 *
 * - A reader's destructor joins a thread that its constructor never set, which crashes or hangs the process. A
 *   monitor's waits for a thread that never ends. So neither may be collected. Each is reported to `onLeak`, and the
 *   parent replaces the process before their contexts and blocked threads add up.
 * - A monitor hands over its results without a lock. It can give an empty list in place of a list or an error, which
 *   `invalidateListing` corrects, or crash as pcscd stops, after which the parent asks a new process.
 */
import { retryIfUnavailable, retryWhileBusy } from '../deadline.js';
import { hasCode, TokenError, type TokenErrorFacts } from '../errors.js';
import type { CardLink } from '../piv/card.js';
import { loadNative } from './native.js';
import { pcscError, PcscLink } from './winscard.js';

type Callback<T> = (error: Error | null | undefined, value: T) => void;

interface NativeReader {
  /** Called when a status watch ends. */
  emit?: () => void;
  get_status(changed: Callback<number>): void;
}

interface Native {
  PCSCLite: new () => { start(changed: Callback<Buffer>): void };
  CardReader: new (name: string) => NativeReader;
}

const State = { unknown: 0x04, unavailable: 0x08, empty: 0x10, present: 0x20 } as const;
const STILL_WAITING: TokenErrorFacts = { detail: 'its sensor still waits for an abandoned request; a touch ends that' };

const neverCollected: object[] = [];

export class Pcsc {
  /** How many times pcscd has been seen to stop. */
  stops = 0;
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
    const link = new PcscLink((released) => {
      this.abandoned.add(name);
      void released.then(() => this.abandoned.delete(name));
    });
    try {
      await retryWhileBusy(signal, async () => {
        if (this.abandoned.has(name)) throw new TokenError('busy', STILL_WAITING);
        await link.connect(signal, name);
      });
      return link;
    } catch (error) {
      if (hasCode(error, 'unavailable')) this.stopped(this.listing);
      await link.close(false);
      throw error;
    }
  }

  /** Resolves when the card has left the reader, or when pcscd can no longer say. */
  watchCard(name: string): Promise<'removed' | 'lost'> {
    const reader = this.keep(new (native().CardReader)(name));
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

  private stopped(listing: Pcsc['listing']): void {
    this.stops++;
    if (this.listing === listing) this.invalidateListing();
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
