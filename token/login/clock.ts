/** A time that never goes backwards, so that setting the system clock back cannot revive an expired policy. */
import { readFileSync } from 'node:fs';
import { uptime } from 'node:os';

export interface Clock {
  /** Milliseconds since 1970, by the system clock. */
  wall(): number;
  /** Milliseconds since boot, suspension included. */
  uptime(): number;
  /** The kernel's boot id. */
  readonly boot: string;
}

/** The time, in milliseconds since 1970, at a given uptime of a given boot. */
export interface ClockMark {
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
 * Brings a mark up to the present. Within one boot it advances by the uptime, so a system clock that jumps forward and
 * is corrected has no lasting effect. After a reboot it takes the system clock's time, if that is later.
 */
export function advance(mark: ClockMark | undefined, clock: Clock): ClockMark {
  const now = clock.uptime();
  const time = mark?.boot === clock.boot ? mark.time + now - mark.uptime : Math.max(mark?.time ?? 0, clock.wall());
  return { time, boot: clock.boot, uptime: now };
}
