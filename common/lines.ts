import { PulseError } from './error.js';

const NEWLINE = 0x0a;

/** Splits a byte stream into lines in linear time. It throws as soon as a line is longer than `limit` bytes. */
export class LineReader {
  #parts: Buffer[] = [];
  #held = 0;

  constructor(public limit: number) {}

  /** How many bytes of an unfinished line are buffered. */
  get held(): number {
    return this.#held;
  }

  protected limitError(message: string): Error {
    return new PulseError('limit', message);
  }

  *read(chunk: Buffer): Generator<string> {
    for (let start = 0; start < chunk.length;) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline < 0 ? chunk.length : newline;
      this.#held += end - start;
      if (this.#held > this.limit) throw this.limitError(`a message may have at most ${this.limit} bytes`);
      this.#parts.push(chunk.subarray(start, end));
      if (newline < 0) return;
      const line = Buffer.concat(this.#parts).toString();
      this.#parts = [];
      this.#held = 0;
      start = end + 1;
      yield line;
    }
  }
}
