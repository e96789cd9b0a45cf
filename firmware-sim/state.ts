// What a token keeps when the power goes. It is plain JSON, with byte strings in hex.
import { randomInt } from 'node:crypto';
import { bytes, sha256 } from './bytes.js';
import type { Key } from './keys.js';
import { issueFidoAttestation, issuePivAttestation, type AttestationKey } from './maker.js';
import type { Traits } from './traits.js';

export interface TokenOptions {
  /** Both, unless given. */
  applications?: 'fido2' | 'piv' | 'both';
  /** Has a fingerprint sensor, unless false. */
  sensor?: boolean;
  /** Bytes in the large-blob array, and in one PIV object up to a card's own limit. 4096 unless given. */
  storage?: number;
  alwaysUv?: boolean;
  /** Offers the `uvm` extension, which signs how the user was verified. */
  uvm?: boolean;
  pinProtocols?: (1 | 2)[];
  managementKey?: '3des' | 'aes192';
  /** False makes a card that takes only the objects which NIST defines. */
  privateObjects?: boolean;
  pin?: string;
  /** Fingers that are enrolled from the start. */
  fingers?: string[];
  serial?: number;
  /** False keeps the serial number out of the USB descriptors, as most YubiKeys do. */
  usbSerial?: boolean;
  traits?: Partial<Traits>;
}

export interface Secret {
  value: string;
  /** False while it is the factory's value, which FIDO2 reports as having no PIN. */
  changed: boolean;
  tries: number;
  maxTries: number;
}

export interface Template {
  id: string;
  /** The simulated finger that matches it. */
  finger: string;
  label?: string;
}

export interface StoredCredential {
  id: string;
  rpId: string;
  user: { id: string; name?: string; displayName?: string };
  key: Key;
  discoverable: boolean;
  protection: number;
  largeBlobKey?: string;
  /** From which the two keys of hmac-secret are derived. */
  hmacSeed?: string;
}

export interface FidoState {
  attestation: AttestationKey;
  alwaysUv: boolean;
  uvm: boolean;
  pinProtocols: number[];
  counter: number;
  credentials: StoredCredential[];
  largeBlobs: string;
}

export interface SlotKey {
  algorithm: number;
  key: Key;
  pinPolicy: number;
  touchPolicy: number;
}

export interface PivState {
  attestation: AttestationKey;
  /** A card without a sensor has its own PIN and a PUK. One with a sensor shares the token's PIN. */
  pin?: Secret;
  puk?: Secret;
  managementKey: { algorithm: number; value: string; touch: boolean };
  privateObjects: boolean;
  keys: Record<string, SlotKey>;
  objects: Record<string, string>;
}

export interface TokenState {
  format: 'pulse-sim';
  version: 1;
  serial: number;
  usbSerial?: false;
  traits?: Partial<Traits>;
  storage: number;
  pin: Secret;
  sensor?: { tries: number; templates: Template[] };
  fido?: FidoState;
  piv?: PivState;
}

export const fingerTries = 3;
export const maxTemplates = 5;
export const defaultManagementKey = '0102030405060708'.repeat(3);
export const emptyLargeBlobs = bytes(0x80, sha256(bytes(0x80)).subarray(0, 16)).toString('hex');

export function factorySecret(text: string, maxTries: number): Secret {
  return { value: Buffer.from(text).toString('hex'), changed: false, tries: maxTries, maxTries };
}

function pinSecret(chosen: string | undefined, maxTries: number): Secret {
  return { ...factorySecret(chosen ?? '123456', maxTries), changed: chosen !== undefined };
}

function check(options: TokenOptions): void {
  const { storage = 4096, serial = 1, fingers = [], pin, pinProtocols = [2] } = options;
  const within = (value: number, least: number, most: number): boolean =>
    Number.isInteger(value) && value >= least && value <= most;
  const longestPin = options.applications === 'fido2' ? 63 : 8;
  const problems = {
    'storage must be 64 to 65535 bytes': !within(storage, 64, 0xffff),
    'the serial number must be 1 to 4294967295': !within(serial, 1, 0xffffffff),
    'a token without a sensor cannot have fingers enrolled': options.sensor === false && fingers.length > 0,
    [`a sensor holds at most ${maxTemplates} fingers`]: fingers.length > maxTemplates,
    '"none" means that nobody touches the sensor, so it cannot be enrolled': fingers.includes('none'),
    [`the PIN must be 6 to ${longestPin} bytes`]: pin !== undefined && !within(Buffer.byteLength(pin), 6, longestPin),
    'the PIN protocols are 1 and 2': pinProtocols.length === 0 || pinProtocols.some((n) => !within(n, 1, 2)),
  };
  for (const [message, found] of Object.entries(problems)) if (found) throw new RangeError(message);
}

/** A token as it leaves the factory. */
export function createState(options: TokenOptions = {}): TokenState {
  check(options);
  const { applications = 'both', sensor = true, fingers = [] } = options;
  const state: TokenState = {
    format: 'pulse-sim',
    version: 1,
    serial: options.serial ?? randomInt(10_000_000, 100_000_000),
    ...(options.usbSerial === false && { usbSerial: false }),
    ...(options.traits && { traits: options.traits }),
    storage: options.storage ?? 4096,
    pin: pinSecret(options.pin, 8),
  };
  if (sensor) {
    state.sensor = { tries: fingerTries, templates: fingers.map((finger, n) => ({ id: `000${n}`, finger })) };
  }
  if (applications !== 'piv') {
    state.fido = {
      attestation: issueFidoAttestation(),
      alwaysUv: options.alwaysUv ?? false,
      uvm: options.uvm ?? false,
      pinProtocols: [...new Set(options.pinProtocols ?? [2, 1])],
      counter: 0,
      credentials: [],
      largeBlobs: emptyLargeBlobs,
    };
  }
  if (applications !== 'fido2') {
    const algorithm = options.managementKey === '3des' ? 0x03 : 0x0a;
    state.piv = {
      attestation: issuePivAttestation(),
      ...(sensor ? {} : { pin: pinSecret(options.pin, 3), puk: factorySecret('12345678', 3) }),
      managementKey: { algorithm, value: defaultManagementKey, touch: false },
      privateObjects: options.privateObjects ?? true,
      keys: {},
      objects: {},
    };
  }
  return state;
}
