import { hasCode, TokenError } from './errors.js';
import type { Progress, Wait } from './token.js';

export const MACHINE_TIMEOUT_MS = 15_000;
export const HUMAN_TIMEOUT_MS = 60_000;
/** How long to keep asking for a token that someone else holds. */
const BUSY_PATIENCE_MS = 5_000;
/** A token at work says so several times a second. */
export const SILENCE_LIMIT_MS = 10_000;

/** One deadline, passed down a whole exchange. The signal's reason is always a `TokenError`. */
export interface Call {
  signal: AbortSignal;
  report(progress: Progress): void;
}

export async function within<T>(wait: Wait, defaultMs: number, work: (call: Call) => Promise<T>): Promise<T> {
  if (wait.signal?.aborted) throw new TokenError('cancelled');
  const stop = new AbortController();
  const cancel = (): void => stop.abort(new TokenError('cancelled'));
  const timer = setTimeout(() => stop.abort(new TokenError('timeout')), wait.timeoutMs ?? defaultMs);
  wait.signal?.addEventListener('abort', cancel);
  try {
    return await work({ signal: stop.signal, report: (progress) => wait.onProgress?.(progress) });
  } finally {
    clearTimeout(timer);
    wait.signal?.removeEventListener('abort', cancel);
  }
}

/** Stops waiting for `work` when the signal aborts. The work itself goes on. */
export function until<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

export function pause(signal: AbortSignal, ms: number): Promise<void> {
  return until(signal, new Promise((resolve) => setTimeout(resolve, ms)));
}

/** For tidying up after a token that may be gone or silent. */
export function briefly(work: (call: Call) => Promise<unknown>): Promise<void> {
  const ignore = (): void => undefined;
  return within({}, 2_000, (call) => until(call.signal, work(call))).then(ignore, ignore);
}

/** If the deadline passes while the token is held, or just as it is asked again, the cause is whoever holds it. */
export async function retryWhileBusy<T>(signal: AbortSignal, attempt: () => Promise<T>): Promise<T> {
  const giveUp = performance.now() + BUSY_PATIENCE_MS;
  for (let wasBusy = false; ; wasBusy = true) {
    try {
      if (wasBusy) await pause(signal, 100);
      return await attempt();
    } catch (error) {
      if (wasBusy && signal.aborted && hasCode(error, 'timeout')) throw new TokenError('busy');
      if (!hasCode(error, 'busy') || performance.now() > giveUp) throw error;
    }
  }
}

/** For work that changes nothing. If the process that serves it dies, the second try has a new one. */
export function twiceIfLost<T>(work: () => Promise<T>): Promise<T> {
  return work().catch((error: unknown) => (hasCode(error, 'unavailable') ? work() : Promise.reject(error)));
}

/** Prompts for a touch. If the deadline then passes, it is the holder who was late. */
export async function touching<T>(call: Call, work: () => Promise<T>): Promise<T> {
  call.report({ step: 'touch' });
  try {
    return await work();
  } catch (error) {
    throw hasCode(error, 'timeout') && call.signal.aborted ? new TokenError('no-touch') : error;
  }
}
