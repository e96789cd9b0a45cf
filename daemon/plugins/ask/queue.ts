/** Limits how many questions are shown at once. The rest wait in order of arrival. */
export class QuestionQueue {
  readonly #waiting = new Set<() => void>();

  constructor(private free: number) {}

  /** Runs `work` once there is room. Returns undefined without calling it if the question is withdrawn first. */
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
