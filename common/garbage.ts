/**
 * Keeps a service near the size of its live data. Left alone, V8 lets 8 MB of old garbage gather, and does not count
 * the native memory that hangs from it. At a workstation's pace that takes hundreds of logins.
 */
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const LOOK_EVERY_MS = 15_000;
/** In proportion, because a collection costs in proportion to what is live. */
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
    // V8's own collections count too, or the mark would stay high after a large rule set has gone.
    least = Math.min(least, oldBytes());
  }, LOOK_EVERY_MS).unref();
}
