import { UsageError } from '../../common/index.js';
import { type Period, toSeconds } from '../../policy-schema/index.js';

export const DAY = 86400;

export interface ValidityOptions {
  days?: number;
  /** In seconds since 1970, like `until`. */
  from?: number;
  until?: number;
}

export const now = (): number => toSeconds(new Date());

/** `usual` gives the end for a start, when the officer has asked for none. */
export function chosenPeriod({ days, from, until }: ValidityOptions, usual: (start: number) => number): Period {
  const notBefore = from ?? now();
  const notAfter = until ?? (days === undefined ? usual(notBefore) : notBefore + days * DAY);
  if (notAfter <= Math.max(notBefore, now()))
    throw new UsageError('the validity must end in the future, after it starts');
  return { notBefore, notAfter };
}

/** The time, unless that would not be a rise: so serials rise across desks that never hear from each other. */
export const nextSerial = (known: readonly number[]): number =>
  known.reduce((next, serial) => Math.max(next, serial + 1), now());
