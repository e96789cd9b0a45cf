import { PulseError } from '../../common/index.js';

/** Every reason for which a signature or a signed object is refused. */
export type TrustErrorCode =
  | 'malformed'
  | 'too-large'
  | 'unsupported-version'
  | 'wrong-type'
  | 'bad-signature'
  | 'user-not-verified'
  | 'unknown-signer'
  | 'wrong-organisation'
  | 'wrong-user'
  | 'wrong-token'
  | 'not-yet-valid'
  | 'expired'
  | 'out-of-scope'
  | 'self-signed'
  | 'second-signature'
  | 'invalid-document'
  | 'revoked'
  | 'superseded';

export class TrustError extends PulseError<TrustErrorCode> {}

export function checkSerial(serial: number, highest: number, what: string): void {
  if (serial < highest) {
    throw new TrustError('superseded', `${what} has serial ${serial}, and ${highest} has been seen already`);
  }
}
