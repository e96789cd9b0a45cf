import { PulseError } from '../../common/index.js';

const messages = {
  removed: 'The token was removed. Plug it in and try again',
  'no-card': 'The reader holds no card',
  busy: 'The token is in use by another program or login. Close that and try again',
  timeout: 'The token did not answer in time. Plug it in again',
  'no-touch': 'The sensor was not touched in time',
  cancelled: 'Cancelled',
  'no-match': 'The finger did not match',
  'sensor-blocked': 'The sensor is locked after too many wrong fingers. Ask a security officer to unblock it',
  'no-sensor': 'This token has no fingerprint sensor',
  'no-finger': 'No finger is enrolled on this token',
  'wrong-pin': 'The PIN is wrong',
  'pin-blocked': 'The PIN is blocked after too many wrong tries. The token must be reset and enrolled again',
  'pin-paused': 'Too many wrong PINs in a row. Unplug the token and plug it in again',
  'no-pin': 'This token has no PIN yet',
  'pin-already-set': 'This token already has a PIN. Give the current one to change it',
  'bad-pin': 'The token does not accept that PIN',
  'pin-expired': 'The token wants its PIN changed before it is used',
  'pin-needed': 'This card does not allow that by finger alone, and needs its PIN',
  'no-key': 'This token is not enrolled',
  'too-large': 'The data does not fit on the token',
  full: 'The token has no room for another key or finger',
  'management-key': "The card's management key is not known, so it cannot be written",
  'write-failed': 'The token did not keep what was written',
  reset: 'Another program reset the card. Try again',
  unsupported: 'This token cannot do that',
  refused: 'The token refused the request',
  malformed: 'The token sent a reply that makes no sense',
  'no-access': 'Access to the token was denied',
  unavailable: 'Tokens cannot be reached on this machine',
} as const;

export type TokenErrorCode = keyof typeof messages;

export interface TokenErrorFacts {
  /** A few words on the cause. It is never text from the token. */
  detail?: string;
  /** With `no-match` and `wrong-pin`. */
  triesLeft?: number;
  /** With `too-large`, in bytes. */
  needed?: number;
  capacity?: number;
}

/** Any failure of a token. Its message can be shown to the user unchanged. */
export class TokenError extends PulseError<TokenErrorCode> {
  override readonly name = 'TokenError';

  constructor(
    code: TokenErrorCode,
    readonly facts: TokenErrorFacts = {},
  ) {
    super(code, describe(code, facts));
  }
}

function describe(code: TokenErrorCode, { detail, triesLeft, needed, capacity }: TokenErrorFacts): string {
  let text: string = messages[code];
  if (triesLeft !== undefined) text += `, ${triesLeft} ${triesLeft === 1 ? 'try' : 'tries'} left`;
  if (needed !== undefined) text += `: it needs ${needed} bytes and there is room for ${capacity}`;
  return detail === undefined ? text : `${text} (${detail})`;
}

export function isTokenErrorCode(code: unknown): code is TokenErrorCode {
  return typeof code === 'string' && Object.hasOwn(messages, code);
}

export function hasCode(error: unknown, ...codes: TokenErrorCode[]): error is TokenError {
  return error instanceof TokenError && codes.includes(error.code);
}

export function asTokenError(error: unknown): TokenError {
  return error instanceof TokenError ? error : new TokenError('unavailable', { detail: `${error}` });
}

/** A status that has no code of its own, in plain words and then as the token gave it. */
export function refusal(meaning: string, status: string): TokenError {
  return new TokenError('refused', { detail: `${meaning}; ${status}` });
}

export function malformed(detail: string): TokenError {
  return new TokenError('malformed', { detail });
}
