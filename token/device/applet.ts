import { withTouchPrompt, type TokenCall } from './deadline.js';
import { hasCode } from './errors.js';
import type * as api from './token.js';

/** The host's driver for one application on a token, FIDO2 or PIV. `Token` documents the methods. */
export interface Applet {
  readonly enrolment: AppletEnrolment;
  /** PIV has no commands for these. */
  readonly fingers?: {
    enrol(call: TokenCall, pin: string): Promise<Uint8Array>;
    list(call: TokenCall, pin: string): Promise<Uint8Array[]>;
    remove(call: TokenCall, pin: string, id: Uint8Array): Promise<void>;
  };
  hasKey(call: TokenCall): Promise<boolean>;
  info(call: TokenCall): Promise<api.TokenInfo>;
  read(call: TokenCall): Promise<Uint8Array | undefined>;
  checkRoom(call: TokenCall, bytes: Uint8Array): Promise<void>;
  write(call: TokenCall, bytes: Uint8Array, how: api.Verification & api.Management): Promise<void>;
  sign(call: TokenCall, message: Uint8Array, how: api.Verification): Promise<api.TokenSignature>;
  setPin(call: TokenCall, pin: string, current?: string): Promise<void>;
  unblock(call: TokenCall, pin: string): Promise<void>;
  close(): Promise<void>;
}

export interface AppletEnrolment {
  check(call: TokenCall, request: api.EnrolmentRequest): Promise<api.EnrolmentCheck>;
  /** The key is provisional. */
  create(call: TokenCall, request: api.KeyRequest): Promise<api.NewKey>;
  commit(call: TokenCall, bytes: Uint8Array, request: api.KeyRequest): Promise<api.Commitment>;
  discard(call: TokenCall, request: api.KeyRequest): Promise<void>;
  /** Rejects if `retire` would. */
  checkRetirement(call: TokenCall, request: api.EnrolmentRequest): Promise<void>;
  /** Destroys the key and its bytes, once the token's other application has a new key. */
  retire(call: TokenCall, request: api.EnrolmentRequest): Promise<void>;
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
