import { PulseError } from './error.js';

const NEWLINE = 0x0a;

/** Cuts a byte stream into lines, looking at each byte once and holding no more than one line of `limit` bytes. */
export class LineReader {
  #parts: Buffer[] = [];
  #held = 0;

  constructor(public limit: number) {}

  /** The bytes of the line that is not yet whole. */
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
