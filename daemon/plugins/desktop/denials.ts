/** Rate-limits notifications of denials, so that a burst of them raises only one. */
import type { AuditEvent } from '../../client/index.js';
import { attemptInWords, programInWords, programName } from '../support.js';
import type { DesktopNotice } from './notifications.js';

/** Nothing is shown for this long after a notice. */
const QUIET_MS = 60_000;
/** A program is announced again only after it has gone this long without a denial. */
const FORGET_MS = 10 * 60_000;
const MOST_PROGRAMS = 256;

export class Denials {
  /** When each announced program was last denied, least recent first. */
  readonly #named = new Map<string | undefined, number>();
  #quietUntil = -Infinity;
  #unannounced = 0;

  /** The notice to show for this event, if any. `now` is a monotonic time in milliseconds. */
  consider({ caller, attempt, resource, guard, lookUp, count }: AuditEvent, now: number): DesktopNotice | undefined {
    // Ignore dropped incoming packets, or a remote host could put text on the screen.
    if (!caller || !attempt || (attempt.event === 'listen' && caller.program === undefined)) return undefined;

    const { program } = caller;
    const known = now - (this.#named.get(program) ?? -Infinity) < FORGET_MS;
    if (known || now >= this.#quietUntil) this.#note(program, now);
    if (known || now < this.#quietUntil) {
      this.#unannounced += count;
      return undefined;
    }

    const others = this.#unannounced + count - 1;
    this.#unannounced = 0;
    this.#quietUntil = now + QUIET_MS;
    const what =
      guard === undefined ? `may not ${attemptInWords({ attempt, resource, lookUp })}` : `was refused this: ${guard}`;
    const advice = others > 0 ? `"pulsectl log" shows this and ${others} more.` : '"pulsectl why" explains.';
    return {
      summary: `PULSE stopped ${programName(program)}`,
      body: `${lookUp === undefined ? programInWords(program) : 'Your programs'} ${what}.\n${advice}`,
    };
  }

  #note(program: string | undefined, now: number): void {
    this.#named.delete(program);
    this.#named.set(program, now);
    if (this.#named.size > MOST_PROGRAMS) this.#named.delete(this.#named.keys().next().value);
  }
}
