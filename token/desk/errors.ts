import { PulseError } from '../../common/index.js';
import { TrustError } from '../../policy-schema/index.js';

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
  | 'not-permitted';

export class DeskError extends PulseError<DeskErrorCode> {
  constructor(code: DeskErrorCode, message: string, hint?: string) {
    super(code, message, { hint });
  }
}

/** Runs a verification, and returns its `TrustError` instead of throwing it. */
export function attempt<T>(verify: () => T): T | TrustError {
  try {
    return verify();
  } catch (error) {
    if (error instanceof TrustError) return error;
    throw error;
  }
}

export const passes = (verify: () => unknown): boolean => !(attempt(verify) instanceof TrustError);
