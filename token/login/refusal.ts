import { messageOf, printable, PulseError } from '../../common/index.js';
import { ProtocolError } from '../../daemon/client/index.js';
import { TrustError, type TrustErrorCode } from '../../policy-schema/index.js';
import { TokenError, type TokenErrorCode } from '../device/index.js';

/** The plug-in's own codes. Token errors and signature verification each have their own as well. */
type OwnCode =
  | 'bad-request'
  | 'too-many'
  | 'not-yours'
  | 'remote'
  | 'token-skipped'
  | 'no-account'
  | 'account-closed'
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
export class Refusal extends PulseError<RefusalCode> {
  override readonly name = 'Refusal';
}

export function accountChanged(): Refusal {
  return new Refusal('no-account', 'The name or uid of your account changed during the login. Try again.');
}

function sentence(text: string): string {
  return printable(text.charAt(0).toUpperCase() + text.slice(1)).replace(/\.?$/, '.');
}

/** Turns any error into a refusal that can be shown to the user. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof TokenError) return new Refusal(error.code, sentence(error.message));
  if (error instanceof TrustError) return new Refusal(error.code, `${sentence(error.message)} See a security officer.`);
  if (error instanceof ProtocolError) {
    return new Refusal('enforcement', sentence(`your policy cannot be put in force: ${error.message}`));
  }
  return new Refusal('internal', sentence(`the token service failed: ${messageOf(error)}`));
}
