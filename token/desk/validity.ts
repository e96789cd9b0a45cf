import { UsageError } from '../../common/index.js';
import { type Period, toSeconds } from '../../policy-schema/index.js';

/** In seconds, like every time and duration in a signed object. */
export const DAY = 86400;

export interface ValidityOptions {
  days?: number;
  /** In seconds since 1970, like `until`. */
  from?: number;
  until?: number;
}

export const now = (): number => toSeconds(new Date());

/** `defaultEnd` is used when the officer has given neither a length nor an end. */
export function chosenPeriod(
  { days, from, until }: ValidityOptions = {},
  defaultEnd: (start: number) => number,
): Period {
  const notBefore = from ?? now();
  const notAfter = until ?? (days === undefined ? defaultEnd(notBefore) : notBefore + days * DAY);
  if (notAfter <= Math.max(notBefore, now()))
    throw new UsageError('the validity must end in the future, after it starts');
  return { notBefore, notAfter };
}

/** The time at which to verify an object that has just been signed, and may not have started yet. */
export const firstValidMoment = ({ notBefore }: Period): Date => new Date(Math.max(Date.now(), notBefore * 1000));

/** The current time, or more if a known serial needs it. Using the clock orders the serials of independent desks. */
export const nextSerial = (known: readonly number[]): number =>
  known.reduce((next, serial) => Math.max(next, serial + 1), now());
