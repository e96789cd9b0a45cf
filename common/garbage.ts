/**
 * Keeps a service's memory close to the size of its live data. By default V8 lets 8 MB of garbage build up in the old
 * generation, and does not count the native memory that the garbage keeps alive. On a workstation, reaching that
 * threshold takes hundreds of logins.
 */
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const CHECK_EVERY_MS = 15_000;
/** The threshold is relative, because the cost of a collection grows with the size of the live data. */
const TOLERATED_GROWTH = 1.05;

/** The young generation is left out: it fills and empties by itself, even at rest. */
const oldBytes = (): number =>
  getHeapSpaceStatistics()
    .filter(({ space_name }) => !space_name.startsWith('new_'))
    .reduce((sum, { space_used_size }) => sum + space_used_size, 0);

/** V8 gives its collector only to contexts that are made while the flag is set. */
function collector(): () => void {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc') as () => void;
  setFlagsFromString('--no-expose-gc');
  return collect;
}

export function collectGarbageEarly(): void {
  let collect: (() => void) | undefined;
  let least = 0;
  setInterval(() => {
    if (oldBytes() > least * TOLERATED_GROWTH) {
      (collect ??= collector())();
      least = Infinity;
    }
    // Lower the baseline after V8's own collections too, or it would stay high once a large rule set is removed.
    least = Math.min(least, oldBytes());
  }, CHECK_EVERY_MS).unref();
}
