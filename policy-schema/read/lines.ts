import type { Position } from '../language/problems.js';

const CONTEXT = 100;

/** Turns offsets in a text into lines and columns. */
export class Lines {
  readonly #starts = [0];

  constructor(private readonly text: string) {
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) this.#starts.push(at + 1);
  }

  lineOf(offset: number): number {
    let [low, high] = [1, this.#starts.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#starts[middle] ?? Infinity) <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Keeps to the first line of the span. */
  position(from: number, to: number): Position {
    const start = Math.max(from, 0);
    const line = this.lineOf(start);
    const lineStart = this.#starts[line - 1] ?? 0;
    const first = Math.max(lineStart, start - CONTEXT);
    const last = Math.min((this.#starts[line] ?? Infinity) - 1, start + CONTEXT);
    return {
      line,
      column: start - lineStart + 1,
      text: this.text.slice(start, Math.max(start, Math.min(to, last))),
      excerpt: this.text.slice(first, last),
      offset: start - first,
    };
  }
}
