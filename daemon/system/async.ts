/** Waits for work that goes on by itself afterwards, but no longer than this. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]).finally(() => {
    clearTimeout(timer);
  });
}

/** Runs jobs one after another, whether or not the earlier ones fail. */
export class Sequence {
  #last: Promise<unknown> = Promise.resolve();

  run<Result>(job: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(job);
    this.#last = result.catch(() => undefined);
    return result;
  }

  /** Resolves once the jobs so far are over. */
  settled(): Promise<unknown> {
    return this.#last;
  }
}

/** Runs `work` one at a time. A call made meanwhile shares one further run, which starts after that call. */
export function coalesced(work: () => Promise<void>): () => Promise<void> {
  let last = Promise.resolve();
  let waiting = false;
  const run = (): Promise<void> => {
    waiting = false;
    return work();
  };
  return () => {
    if (!waiting) last = last.then(run, run);
    waiting = true;
    return last;
  };
}
