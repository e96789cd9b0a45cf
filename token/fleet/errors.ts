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

/** The message of an error from a library or a server, on one line. */
export function reasonOf(error: unknown): string {
  return messageOf(error).replace(/\s+/g, ' ').trim();
}
