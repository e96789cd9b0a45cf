// Which lab suites run on which kernels, and in what order.
import { oldestAndNewest } from '../machine/kernels.js';

export interface Suite {
  name: string;
  kernels: string[];
  minutes: number;
  bare?: boolean;
  extended?: boolean;
}

export interface Turn {
  suite: string;
  kernel: string;
}

/**
 * The shortest suite that needs the bank leads, so that the bank is issued while the bare suites fill the other
 * slots. Otherwise the longest go first, so that the slots finish together. `left` is what only `all` would add.
 */
export function schedule(suites: Suite[], all: boolean): { turns: Turn[]; left: Turn[] } {
  const every = suites
    .toSorted((a, b) => Number(b.bare ?? false) - Number(a.bare ?? false) || b.minutes - a.minutes)
    .flatMap(({ name, kernels, bare, extended }) =>
      kernels.map((kernel) => ({
        turn: { suite: name, kernel },
        bare,
        due: all || (!extended && oldestAndNewest.includes(kernel)),
      })),
    );
  const due = every.filter((each) => each.due);
  if (due.length > 0 && !due.at(-1)?.bare) due.unshift(...due.splice(-1));
  return { turns: due.map(({ turn }) => turn), left: every.filter((each) => !each.due).map(({ turn }) => turn) };
}
