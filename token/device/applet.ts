import { withTouchPrompt, type TokenCall } from './deadline.js';
import { hasCode } from './errors.js';
import type { KeyRequest, Management, NewKey, TokenInfo, TokenSignature, Verification } from './token.js';

/** The host's driver for one application on a token, FIDO2 or PIV. `Token` documents the methods. */
export interface Applet {
  hasKey(call: TokenCall): Promise<boolean>;
  info(call: TokenCall): Promise<TokenInfo>;
  read(call: TokenCall): Promise<Uint8Array | undefined>;
  checkRoom(call: TokenCall, bytes: Uint8Array): Promise<void>;
  write(call: TokenCall, bytes: Uint8Array, how: Verification & Management): Promise<void>;
  sign(call: TokenCall, message: Uint8Array, how: Verification): Promise<TokenSignature>;
  setPin(call: TokenCall, pin: string, current?: string): Promise<void>;
  enrolFinger(call: TokenCall, pin: string): Promise<void>;
  createKey(call: TokenCall, request: KeyRequest): Promise<NewKey>;
  destroyKey(call: TokenCall, request: KeyRequest): Promise<void>;
  unblock(call: TokenCall, pin: string): Promise<void>;
  close(): Promise<void>;
}

/** Prompts for a finger and runs `match`, up to `attempts` times while the finger is wrong. */
export async function matchFinger<T>(call: TokenCall, attempts: number, match: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await withTouchPrompt(call, match);
    } catch (error) {
      if (!hasCode(error, 'no-match')) throw error;
      call.report({ step: 'no-match', triesLeft: error.facts.triesLeft ?? 0 });
      if (attempt >= attempts) throw error;
    }
  }
}
