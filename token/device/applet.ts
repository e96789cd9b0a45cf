import { createHash } from 'node:crypto';
import { touching, type Call } from './deadline.js';
import { hasCode } from './errors.js';
import type { KeyRequest, Management, NewKey, TokenInfo, TokenSignature, Verification } from './token.js';

/** One application of a token, FIDO2 or PIV. The methods mean what those of `Token` do. */
export interface Face {
  hasKey(call: Call): Promise<boolean>;
  info(call: Call): Promise<TokenInfo>;
  read(call: Call): Promise<Uint8Array | undefined>;
  checkRoom(call: Call, bytes: Uint8Array): Promise<void>;
  write(call: Call, bytes: Uint8Array, how: Verification & Management): Promise<void>;
  sign(call: Call, message: Uint8Array, how: Verification): Promise<TokenSignature>;
  setPin(call: Call, pin: string, current?: string): Promise<void>;
  enrolFinger(call: Call, pin: string): Promise<void>;
  createKey(call: Call, request: KeyRequest): Promise<NewKey>;
  destroyKey(call: Call, request: KeyRequest): Promise<void>;
  unblock(call: Call, pin: string): Promise<void>;
  close(): Promise<void>;
}

export async function matchFinger<T>(call: Call, attempts: number, match: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await touching(call, match);
    } catch (error) {
      if (!hasCode(error, 'no-match')) throw error;
      call.report({ step: 'no-match', triesLeft: error.facts.triesLeft ?? 0 });
      if (attempt >= attempts) throw error;
    }
  }
}

export function sha256(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest();
}
