// The hmac-secret extension of an assertion (CTAP 2.1, 12.5).
import { createHmac } from 'node:crypto';
import { bytes, sha256 } from '../bytes.js';
import type { ClientPin } from './client-pin.js';
import { fail, required, type CtapParams } from './message.js';

/** Checks the input, and returns what makes the output for one credential. Its key differs once the user is verified. */
export function hmacSecret(input: CtapParams, clientPin: ClientPin): (seed: string, verified: boolean) => Buffer {
  const { protocol, secret } = clientPin.channelTo(required(input.map(1)), input.unsigned(4) ?? 1);
  const sealedSalts = required(input.bytes(2));
  if (!protocol.authenticate(secret, sealedSalts).equals(required(input.bytes(3)))) fail('pinAuthInvalid');
  const plain = protocol.decrypt(secret, sealedSalts);
  if (plain.length !== 32 && plain.length !== 64) fail('invalidParameter');
  const salts = [plain.subarray(0, 32), plain.subarray(32)].filter((salt) => salt.length > 0);
  return (seed, verified) => {
    const key = sha256(seed, verified ? 'verified' : 'unverified');
    return protocol.encrypt(secret, bytes(...salts.map((salt) => createHmac('sha256', key).update(salt).digest())));
  };
}
