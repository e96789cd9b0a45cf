/** A time that setting the clock back does not turn back, so that an expired policy stays expired. */
import { readFileSync } from 'node:fs';
import { uptime } from 'node:os';

export interface Clock {
  /** Milliseconds since 1970, by the system clock. */
  wall(): number;
  /** Milliseconds since boot, suspension included. */
  uptime(): number;
  readonly boot: string;
}

/** The time that was reached at some moment of one boot. */
export interface Mark {
  readonly time: number;
  readonly boot: string;
  readonly uptime: number;
}

export function systemClock(): Clock {
  return {
    wall: Date.now,
    uptime: () => Math.round(uptime() * 1000),
    boot: readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim(),
  };
}

/**
 * The mark as of now. Within a boot it moves only as time passes, so a clock that jumps forward and is put right
 * leaves no trace. Between boots the system clock is all that there is, and it is believed if it has gone forward.
 */
export function advance(mark: Mark | undefined, clock: Clock): Mark {
  const now = clock.uptime();
  const time = mark?.boot === clock.boot ? mark.time + now - mark.uptime : Math.max(mark?.time ?? 0, clock.wall());
  return { time, boot: clock.boot, uptime: now };
}
