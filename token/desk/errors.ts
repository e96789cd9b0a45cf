import { PulseError } from '../../policy-schema/index.js';

export type DeskErrorCode =
  | 'no-desk'
  | 'desk-exists'
  | 'damaged-record'
  | 'file'
  | 'no-token'
  | 'several-tokens'
  | 'not-enrolled'
  | 'not-confirmed'
  | 'no-secret'
  | 'bad-secret'
  | 'no-sensor'
  | 'untrusted-maker'
  | 'bad-attestation'
  | 'unknown-key'
  | 'not-found'
  | 'stale'
  | 'not-permitted'
  | 'read-back';

export class DeskError extends PulseError<DeskErrorCode> {
  constructor(code: DeskErrorCode, message: string, hint?: string) {
    super(code, message, { hint });
  }
}
