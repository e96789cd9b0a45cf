import { hasCode, TokenError } from './errors.js';
import type { Progress, Wait } from './token.js';

export const MACHINE_TIMEOUT_MS = 15_000;
export const HUMAN_TIMEOUT_MS = 60_000;
/** A sensor wants up to 16 samples and waits up to 28 s for each. A token's permission to enrol lasts this long. */
export const FINGER_ENROLMENT_TIMEOUT_MS = 600_000;
/** How long to keep retrying a token that another program or login is using. */
const BUSY_TIMEOUT_MS = 5_000;
/** A token that is working sends keepalives several times a second, so this much silence is a timeout. */
export const SILENCE_LIMIT_MS = 10_000;

/** One deadline, passed down a whole exchange. The signal's reason is always a `TokenError`. */
export interface TokenCall {
  signal: AbortSignal;
  report(progress: Progress): void;
  /** Whether the caller listens to `report`, and so can ask the person for a touch. */
  isWatched?: boolean;
}

/** Runs `work` with a signal that aborts at the timeout or when the caller cancels. */
export async function withDeadline<T>(
  wait: Wait,
  defaultMs: number,
  work: (call: TokenCall) => Promise<T>,
): Promise<T> {
  if (wait.signal?.aborted) throw new TokenError('cancelled');
  const stop = new AbortController();
  const cancel = (): void => stop.abort(new TokenError('cancelled'));
  const timer = setTimeout(() => stop.abort(new TokenError('timeout')), wait.timeoutMs ?? defaultMs);
  wait.signal?.addEventListener('abort', cancel);
  try {
    return await work({
      signal: stop.signal,
      report: (progress) => wait.onProgress?.(progress),
      isWatched: !!wait.onProgress,
    });
  } finally {
    clearTimeout(timer);
    wait.signal?.removeEventListener('abort', cancel);
  }
}

/** Stops waiting for `work` when the signal aborts. The work itself goes on. */
export function abortable<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

export function pause(signal: AbortSignal, ms: number): Promise<void> {
  return abortable(signal, new Promise((resolve) => setTimeout(resolve, ms)));
}

/** For cleaning up after a token that may be gone or silent: waits two seconds at most, and ignores failure. */
export function bestEffort(work: (call: TokenCall) => Promise<unknown>): Promise<void> {
  const ignore = (): void => undefined;
  return withDeadline({}, 2_000, (call) => abortable(call.signal, work(call))).then(ignore, ignore);
}

/** Retries while `attempt` fails with `busy`. A deadline that passes during the retries is reported as `busy` too. */
export async function retryWhileBusy<T>(signal: AbortSignal, attempt: () => Promise<T>): Promise<T> {
  const giveUp = performance.now() + BUSY_TIMEOUT_MS;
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

/** Retries once if the device process or pcscd has died, which starts a new one. `work` must be safe to repeat. */
export function retryIfUnavailable<T>(work: () => Promise<T>): Promise<T> {
  return work().catch((error: unknown) => (hasCode(error, 'unavailable') ? work() : Promise.reject(error)));
}

/** Prompts for a touch. A deadline that passes during `work` is reported as `no-touch` instead of `timeout`. */
export async function withTouchPrompt<T>(call: TokenCall, work: () => Promise<T>): Promise<T> {
  call.report({ step: 'touch' });
  try {
    return await work();
  } catch (error) {
    throw hasCode(error, 'timeout') && call.signal.aborted ? new TokenError('no-touch') : error;
  }
}
