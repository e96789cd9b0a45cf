/** The hmac-secret extension (CTAP 2.1, 12.5): an assertion also gives an HMAC of a salt, under a key of the credential. */
import { decode } from 'cborg';
import { SECRET_LENGTH } from '../token.js';
import type { SharedSecret } from './client-pin.js';
import { CBOR_OPTIONS, CborMap, numbered } from './ctap.js';

const FLAGS_OFFSET = 32;
const EXTENSIONS_OFFSET = 37;
const USER_VERIFIED = 0x04;

export function hmacSecretInput(shared: SharedSecret, salt: Uint8Array): object {
  const sealedSalt = shared.encrypt(salt);
  // Protocol 1 is the default, and tokens from before there was a choice do not expect the field.
  const protocol = shared.protocol === 1 ? undefined : shared.protocol;
  return {
    'hmac-secret': numbered({ 1: shared.hostKey, 2: sealedSalt, 3: shared.authenticate(sealedSalt), 4: protocol }),
  };
}

/** A credential has a second key for when nobody was verified. What that key gives is never taken for the secret. */
export function hmacSecretOutput(shared: SharedSecret, authData: Buffer): Buffer | undefined {
  if (!((authData[FLAGS_OFFSET] ?? 0) & USER_VERIFIED)) return undefined;
  try {
    const outputs = new CborMap(decode(authData.subarray(EXTENSIONS_OFFSET), CBOR_OPTIONS));
    return shared.decrypt(outputs.bytes('hmac-secret'), SECRET_LENGTH);
  } catch {
    // A credential that was made without the extension may give no output.
    return undefined;
  }
}
