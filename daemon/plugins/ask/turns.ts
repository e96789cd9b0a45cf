/** Lets a few questions have a person's attention at a time, in the order in which they came. */
export class Turns {
  readonly #waiting = new Set<() => void>();

  constructor(private free: number) {}

  /** Gives nothing, and never calls `work`, if the question is withdrawn while it waits. */
  async take<T>(withdrawn: AbortSignal, work: () => Promise<T>): Promise<T | undefined> {
    if (!(await this.#acquire(withdrawn))) return undefined;
    try {
      return withdrawn.aborted ? undefined : await work();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.free++;
    }
  }

  async #acquire(withdrawn: AbortSignal): Promise<boolean> {
    if (this.free > 0) return this.free-- > 0;
    return new Promise((resolve) => {
      const admit = (): void => resolve(this.#waiting.delete(admit));
      this.#waiting.add(admit);
      withdrawn.addEventListener('abort', () => {
        this.#waiting.delete(admit);
        resolve(false);
      });
    });
  }
}
