import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 8;

/** Works through a long list without keeping the process from anything else for more than a moment. */
export async function inSlices<T>(items: Iterable<T>, signal: AbortSignal, work: (item: T) => void): Promise<void> {
  let end = 0;
  for (const item of items) {
    if (performance.now() >= end) {
      await nextTurn();
      end = performance.now() + SLICE_MS;
    }
    if (signal.aborted) return;
    work(item);
  }
}
