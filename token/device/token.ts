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
  /** `set` is false for a factory default too, unless the card cannot say: then it is true, with `mayBeFactory`. */
  pin: { set: boolean; mayBeFactory?: boolean; triesLeft?: number; minLength: number };
  /** Absent when there is no sensor. No tries left means that the sensor is locked. */
  sensor?: { enrolled: boolean; triesLeft?: number; canEnrol: boolean };
  /**
   * In bytes: the most that `write` accepts beside other applications' data, and how much of that is taken.
   * FIDO2 counts after DEFLATE, which adds 5 bytes to data that does not compress.
   */
  room: { capacity: number; used: number };
}

/** The PIN that a PIV card leaves its factory with. FIDO2 has none until one is set. */
export const FACTORY_PIN = '123456';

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
  /** The deadline of the whole call. The default is 15 s, or 60 s where a person acts, or 10 min to enrol a finger. */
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

export interface ApplicationChoice {
  /** The default is the one that holds the key. On a new token it is FIDO2 where that has storage, and otherwise PIV. */
  application?: Application;
}

export interface EnrolmentRequest extends Wait, Management, ApplicationChoice {
  /** The PIN that the application has now. It is absent only where FIDO2 has none yet. */
  pin?: string;
  /** The PIN of the other application, if that has a key to destroy. Two that share a sensor share `pin`. */
  formerPin?: string;
  /** The public point of the key that is replaced. Without it, PIV judges by the certificate whose key a slot holds. */
  formerKey?: Uint8Array;
  /** How many bytes must fit. */
  size?: number;
  /** Asks for `EnrolmentCheck.certificates` even where that costs a touch. */
  wantsCertificates?: boolean;
  /** The PUK to replace, on a card that cannot say whether it has the factory's. */
  puk?: string;
}

export interface EnrolmentCheck {
  /** The chain that will sign the key's attestation, leaf first. Absent if FIDO2 shows it only once it has a PIN. */
  certificates?: Uint8Array[];
  /** False if there is no room for two keys, so that making the new one destroys the old. */
  keepsOldKey: boolean;
  /** Whether `discardKey` will leave no trace. */
  canDelete: boolean;
}

export interface KeyRequest extends EnrolmentRequest {
  pin: string;
  /** Shown by other FIDO2 tools as the credential's user. */
  label: string;
  /**
   * The old key and bytes stay in force until `commitKey`. Until then only this open token uses the new key: to sign
   * and, where FIDO2 stores nothing yet, to try a write.
   */
  provisional?: boolean;
}

/** `unknown` means that the card may still have the factory's PUK, and `wrong` that the one given was not the card's. */
export type PukOutcome = 'safe' | 'unknown' | 'wrong';

export interface Commitment {
  puk?: PukOutcome;
}

/** An open token. One call at a time; every failure is a `TokenError`. */
export interface Token {
  readonly device: Device;
  /** Rejects with `unsupported` if the token lacks the application that is named. */
  info(wait?: Wait & ApplicationChoice): Promise<TokenInfo>;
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
  setPin(pin: string, options?: Wait & ApplicationChoice & { current?: string }): Promise<void>;
  /** Returns the id for `removeFinger`. */
  enrolFinger(options: Wait & { pin: string }): Promise<Uint8Array>;
  /** The ids of all the fingers that the sensor accepts. It must have one. */
  listFingers(options: Wait & { pin: string }): Promise<Uint8Array[]>;
  removeFinger(id: Uint8Array, options: Wait & { pin: string }): Promise<void>;
  /** Rejects if the PINs, the management key, the key slots or the room would make an enrolment fail. Changes nothing. */
  checkEnrolment(request: EnrolmentRequest): Promise<EnrolmentCheck>;
  /** Makes the token's one PULSE key. Unless it is provisional, this also checks first, and commits it with no bytes. */
  createKey(request: KeyRequest): Promise<NewKey>;
  /**
   * Puts the provisional key and `bytes` in force in one write, and then destroys the old key. It replaces a factory
   * management key and PUK first.
   */
  commitKey(bytes: Uint8Array, request: KeyRequest): Promise<Commitment>;
  /** Destroys the provisional key, if there is one. */
  discardKey(request: KeyRequest): Promise<void>;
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
