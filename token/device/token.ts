/** The interface to tokens that the rest of PULSE uses, whatever their application and transport. */

export type Application = 'fido2' | 'piv';
export type Transport = 'hid' | 'pcsc' | 'ccid';

/** An attached device that may be a token. Listing devices sends nothing to them. */
export interface Device {
  /** The USB port and address, such as `1-2:7`. Plugging the token in again gives it a new id. Safe to store. */
  id: string;
  /** The device chooses this and `serial`, so pass them through `printable` before showing them. */
  name: string;
  serial?: string;
}

export interface TokenInfo {
  /** The application that holds the key, or would hold it on a new token. The other fields describe it. */
  application: Application;
  transport: Transport;
  hasKey: boolean;
  /** `set` is false for a factory default too. */
  pin: { set: boolean; triesLeft?: number; minLength: number };
  /** Absent when there is no sensor. No tries left means that the sensor is locked. */
  sensor?: { enrolled: boolean; triesLeft?: number; canEnrol: boolean };
  /**
   * In bytes: the most that `write` accepts beside other applications' data, and how much of that is taken.
   * FIDO2 counts after DEFLATE, which adds 5 bytes to data that does not compress.
   */
  room: { capacity: number; used: number };
}

export type Progress =
  /** The sensor is waiting. */
  | { step: 'touch' }
  /** A finger did not match. Another `touch` follows if attempts remain. */
  | { step: 'no-match'; triesLeft: number }
  /** While enrolling: one more sample was taken, or was no good for the reason in `problem`. */
  | { step: 'sample'; remaining: number; problem?: string };

export interface Wait {
  /** Aborting cancels the request on the token and rejects with `cancelled`. */
  signal?: AbortSignal;
  /** The deadline of the whole call. The default is 60 s where a person acts and 15 s elsewhere. */
  timeoutMs?: number;
  onProgress?: (progress: Progress) => void;
}

/** How the holder is verified: by finger, unless a PIN is given. There is no fallback from one to the other. */
export interface Verification extends Wait {
  pin?: string;
  /** How many fingers to try before `no-match`. The default is 1. */
  attempts?: number;
  /** For `sign`: 32 bytes that ask for `TokenSignature.secret`. It costs no second touch. */
  secretSalt?: Uint8Array;
}

/**
 * DER ECDSA on P-256 with SHA-256. PIV signs the message itself. FIDO2 signs `authData ‖ SHA-256(message)`.
 * Nothing here has been checked, not even the UV flag: that is the verifier's job, outside the device process.
 */
export interface TokenSignature {
  signature: Uint8Array;
  authData?: Uint8Array;
  /**
   * 32 bytes that only this token can derive from `secretSalt`, and only for its verified holder. The same key and salt
   * always give the same bytes, by finger or by PIN. Absent where the token or its key cannot derive one.
   */
  secret?: Uint8Array;
}

/** Of `secretSalt` and `secret`, in bytes. */
export const SECRET_LENGTH = 32;

/** The manufacturer's evidence that a key was generated on the token. Certificates are DER, leaf first. */
export type KeyAttestation =
  | { format: 'packed'; authData: Uint8Array; challenge: Uint8Array; signature: Uint8Array; certificates: Uint8Array[] }
  | { format: 'piv'; certificates: Uint8Array[] }
  | { format: 'none' };

export interface NewKey {
  application: Application;
  /** An uncompressed P-256 point, 65 bytes. */
  publicKey: Uint8Array;
  attestation: KeyAttestation;
}

export interface Management {
  /** For a PIV card whose management key is neither the factory's nor kept on the card behind its PIN. */
  managementKey?: Uint8Array;
}

export interface KeyRequest extends Wait, Management {
  pin: string;
  /** Shown by other FIDO2 tools as the credential's user. */
  label: string;
  /** The default is FIDO2 where it has storage, and otherwise PIV. */
  application?: Application;
}

/** An open token. One call at a time; every failure is a `TokenError`. */
export interface Token {
  readonly device: Device;
  info(wait?: Wait): Promise<TokenInfo>;
  /** The stored bytes, or undefined when there are none. It does not verify the holder. */
  read(wait?: Wait): Promise<Uint8Array | undefined>;
  /** Rejects with `too-large` if `write` would, without asking anything of the holder. */
  checkRoom(bytes: Uint8Array, wait?: Wait): Promise<void>;
  /**
   * Replaces the stored bytes and reads them back. However it is interrupted, the token holds the old bytes or
   * the new. It verifies the holder, unless `sign` or `createKey` has just done so on this open token.
   */
  write(bytes: Uint8Array, verification?: Verification & Management): Promise<void>;
  /** Verifies the holder afresh, then signs. */
  sign(message: Uint8Array, verification?: Verification): Promise<TokenSignature>;
  /** Sets the first PIN, or changes `current`. */
  setPin(pin: string, options?: Wait & { current?: string }): Promise<void>;
  enrolFinger(options: Wait & { pin: string }): Promise<void>;
  /** Makes the token's one PULSE key, destroying any earlier key and stored bytes. Replaces a default management key. */
  createKey(request: KeyRequest): Promise<NewKey>;
  /** Restores a locked sensor's tries. */
  unblock(options: Wait & { pin: string }): Promise<void>;
  /** Makes the token forget that its holder was verified, and frees it for the next caller. Never rejects. */
  close(): Promise<void>;
}

/** The tokens of this machine. */
export interface Tokens {
  list(): Promise<Device[]>;
  /** Waits a few seconds for another caller to close the token, then rejects with `busy`. */
  open(id: string, wait?: Wait): Promise<Token>;
  /** Calls `listener` whenever `list` may have changed. Returns the function that stops it. */
  onChange(listener: () => void): () => void;
  /** Calls `listener` once, when the token is unplugged or leaves its reader, or soon if it has gone already. */
  onRemoval(id: string, listener: () => void): () => void;
  close(): Promise<void>;
}
