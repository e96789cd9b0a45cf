import { PulseError } from '../../common/index.js';

export class TooComplex extends PulseError<'too-complex'> {
  constructor() {
    super('too-complex', 'the rules overlap in too many ways to be compared');
  }
}

/** Rules can be made to overlap in a number of ways that grows as a product. This keeps the work in proportion. */
export class Budget {
  #left: number;

  constructor(items: number) {
    this.#left = 1_000_000 + 60 * items;
  }

  spend(work: number): void {
    if ((this.#left -= work) < 0) throw new TooComplex();
  }
}
