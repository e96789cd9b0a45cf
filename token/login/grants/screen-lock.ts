/**
 * Keeps one user's screens locked while their token is away. Asking once is not enough: a desktop misses the request
 * while it is starting, refuses it while a menu has the keyboard, and may have a way to unlock that asks for no token.
 */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../common/index.js';
import type { Logind } from '../logind.js';

const FIRST_LOOK_MS = 1000;
/** The pause between looks doubles, up to this many times the first. */
const SLOWEST = 8;
/**
 * A desktop has this many times the first pause to obey, before it is asked again. Plasma passes a second request on to
 * its locker as a signal, which kills one that is still starting, and after four deaths nothing can unlock the screen.
 */
const TIME_TO_OBEY = 15;
/** A desktop is reported once it has been found unlocked this many times in a row, which takes about a minute. */
const PATIENCE = 10;

export interface ScreenLockOptions {
  readonly logind: Logind;
  readonly firstLookMs?: number;
  /** Whether the site wants screens locked. */
  locksScreens(): boolean;
}

export class ScreenLock {
  #held: AbortController | undefined;

  constructor(
    private readonly user: string,
    private readonly uid: number,
    private readonly options: ScreenLockOptions,
    private readonly notice: (text: string) => void,
  ) {}

  get isHeld(): boolean {
    return this.#held !== undefined;
  }

  /** Asks once. It is deferred, so that every `grants.end` that is due is sent before loginctl is started. */
  async request(): Promise<void> {
    await nextTurn();
    if (!this.options.locksScreens()) return;
    await this.options.logind.lockSessions(this.uid).catch((error: unknown) => {
      this.notice(`The sessions of ${this.user} could not be locked: ${messageOf(error)}`);
    });
  }

  /** Asks, and until `release` asks again whenever a desktop is found unlocked. */
  hold(): void {
    this.release();
    this.#held = new AbortController();
    void this.#keepLocked(this.#held.signal);
  }

  release(): void {
    this.#held?.abort();
    this.#held = undefined;
  }

  async #keepLocked(released: AbortSignal): Promise<void> {
    const { logind, locksScreens, firstLookMs = FIRST_LOOK_MS } = this.options;
    await this.request();
    let timeToObey = TIME_TO_OBEY;
    for (let pace = 1, ignored = 0; !released.aborted && locksScreens(); pace = Math.min(2 * pace, SLOWEST)) {
      await sleep(pace * firstLookMs, undefined, { ref: false });
      const sessions = released.aborted ? [] : await logind.seatSessions(this.uid).catch(() => []);
      ignored = sessions.some(({ showsDesktop }) => showsDesktop) ? ignored + 1 : 0;
      timeToObey = ignored === 0 ? 0 : timeToObey - pace;
      if (ignored === 0 || released.aborted) continue;
      if (ignored === PATIENCE) this.notice(`The desktop of ${this.user} has not locked, though it is being asked to.`);
      if (timeToObey > 0) continue;
      timeToObey = TIME_TO_OBEY;
      // A failure shows as a desktop that stays unlocked.
      await logind.lockSessions(this.uid).catch(() => undefined);
    }
  }
}
