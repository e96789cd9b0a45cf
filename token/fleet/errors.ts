import { messageOf, PulseError } from '../../common/index.js';

export type FleetErrorCode =
  | 'no-directory'
  | 'unreachable'
  | 'bad-reply'
  | 'denied'
  | 'not-prepared'
  | 'not-publishable'
  | 'conflict'
  | 'cancelled';

export class FleetError extends PulseError<FleetErrorCode> {}

/** A library's or a server's own words, on one line. */
export function reasonOf(error: unknown): string {
  return messageOf(error).replace(/\s+/g, ' ').trim();
}
