import { PulseError } from '../../policy-schema/index.js';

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

export function messageOf(error: unknown): string {
  // Node reports a name whose every address failed as an AggregateError with no message of its own.
  if (error instanceof AggregateError) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message.replace(/\s+/g, ' ').trim() : String(error);
}
