import { PulseError } from '../../common/index.js';

export class TooComplexError extends PulseError<'too-complex'> {
  constructor() {
    super('too-complex', 'the rules overlap in too many ways to be compared');
  }
}

/** Bounds the work of an analysis in proportion to the number of rules, since their overlaps can grow exponentially. */
export class Budget {
  #left: number;

  constructor(items: number) {
    this.#left = 1_000_000 + 60 * items;
  }

  spend(work: number): void {
    if ((this.#left -= work) < 0) throw new TooComplexError();
  }
}
