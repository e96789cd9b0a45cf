import { messageOf, printable } from '../../common/index.js';
import { ProtocolError } from '../../daemon/client/index.js';
import { TrustError, type TrustErrorCode } from '../../policy-schema/index.js';
import { TokenError, type TokenErrorCode } from '../device/index.js';

/** The plug-in's own reasons. The token and the chain of trust have theirs. */
type OwnCode =
  | 'bad-request'
  | 'too-many'
  | 'not-yours'
  | 'remote'
  | 'no-account'
  | 'no-site'
  | 'no-token'
  | 'foreign-token'
  | 'several-tokens'
  | 'no-policy'
  | 'pin-not-allowed'
  | 'no-proof'
  | 'replayed'
  | 'clock'
  | 'stale'
  | 'state'
  | 'enforcement'
  | 'internal';

export type RefusalCode = OwnCode | TokenErrorCode | TrustErrorCode;

/** Why a login failed, in a sentence for the person at the keyboard. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly code: RefusalCode,
    message: string,
  ) {
    super(message);
  }
}

/** What the holder can do about a policy that does not verify. */
const SEE_AN_OFFICER = 'See a security officer';

function sentence(text: string): string {
  return printable(text.charAt(0).toUpperCase() + text.slice(1)).replace(/\.?$/, '.');
}

/** Whatever was thrown, the outcome is a refusal. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof TokenError) return new Refusal(error.code, sentence(error.message));
  if (error instanceof TrustError) return new Refusal(error.code, `${sentence(error.message)} ${SEE_AN_OFFICER}.`);
  if (error instanceof ProtocolError) {
    return new Refusal('enforcement', sentence(`your policy cannot be put in force: ${error.message}`));
  }
  return new Refusal('internal', sentence(`the token service failed: ${messageOf(error)}`));
}
