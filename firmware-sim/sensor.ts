/** The pad that a person touches. On a token without a fingerprint reader it is just a button. */
export class Sensor {
  #fingers: string[] = [];
  readonly #waiters = new Set<() => void>();

  constructor(private readonly timeoutMs: number) {}

  get waiting(): boolean {
    return this.#waiters.size > 0;
  }

  /** Each touch takes the next finger, and the last one stays. `none` lets a wait run out. */
  present(fingers: string[]): void {
    this.#fingers = [...fingers];
    for (const wake of this.#waiters) wake();
  }

  #take(): string | undefined {
    const finger = this.#fingers.length > 1 ? this.#fingers.shift() : this.#fingers[0];
    return finger === 'none' ? undefined : finger;
  }

  /** The finger that touched, or undefined if none came in time. Rejects once `signal` aborts. */
  async touch(signal: AbortSignal, timeoutMs = this.timeoutMs): Promise<string | undefined> {
    signal.throwIfAborted();
    const finger = this.#take() ?? (await this.#wait(signal, timeoutMs));
    signal.throwIfAborted();
    return finger;
  }

  #wait(signal: AbortSignal, timeoutMs: number): Promise<string | undefined> {
    return new Promise((resolve) => {
      const finish = (finger?: string): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', giveUp);
        this.#waiters.delete(wake);
        resolve(finger);
      };
      const giveUp = (): void => finish();
      const wake = (): void => {
        const finger = this.#take();
        if (finger !== undefined) finish(finger);
      };
      const timer = setTimeout(giveUp, Math.min(timeoutMs, this.timeoutMs));
      signal.addEventListener('abort', giveUp);
      this.#waiters.add(wake);
    });
  }
}
