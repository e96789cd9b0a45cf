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
  | 'invalid-document'
  | 'revoked'
  | 'superseded';

/** The message is one line that is safe to show: it quotes only names that the codec has checked. */
export class TrustError extends Error {
  override readonly name = 'TrustError';

  constructor(
    readonly code: TrustErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}
