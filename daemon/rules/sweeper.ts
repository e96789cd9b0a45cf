/** Polls for trials that have run out, and for rules and answers whose processes have exited. */
import type { ProblemList } from '../system/problems.js';
import type { TableSubscriber } from './tables.js';

const SWEEP_MS = 2000;

interface Sweepable {
  /** Whether it holds anything that can end by itself. */
  readonly needsSweep: boolean;
  sweep(): void;
}

export class Sweeper implements TableSubscriber {
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly parts: readonly Sweepable[],
    private readonly problems: ProblemList,
  ) {}

  /** Runs the timer only while it is needed, so that an idle pulsed does not wake up for it. */
  sync(): void {
    if (!this.#closed && this.parts.some((part) => part.needsSweep)) {
      this.#timer ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
    } else {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
  }

  sweep(): void {
    this.problems.attempt('clear away what has ended', () => {
      for (const part of this.parts) part.sweep();
    });
  }

  close(): void {
    this.#closed = true;
    this.sync();
  }
}
