import { PulseError } from '../../common/index.js';
import { TrustError } from '../../policy-schema/index.js';
import { hasCode } from '../device/index.js';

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
  | 'wrong-pin'
  | 'management-key'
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

/** Rethrows an error from a write, with what to do about a card's management key. */
export function withManagementHint(error: unknown): never {
  if (!hasCode(error, 'management-key')) throw error;
  throw new DeskError('management-key', error.message, "Give the card's own key with --management-key-file.");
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
