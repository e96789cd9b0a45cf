// What a token keeps when the power goes. It is plain JSON, with byte strings in hex.
import { randomInt } from 'node:crypto';
import { bytes, sha256 } from './bytes.js';
import type { Key } from './keys.js';
import { issueFidoAttestation, issuePivAttestation, type AttestationKey } from './maker.js';
import { withModel } from './models.js';
import { checkOptions, type TokenOptions } from './options.js';
import { traitsOf, type Traits } from './traits.js';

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
  /** Seals the credentials that are not discoverable. Until the first reset, the attestation key stands in for it. */
  wrappingKey?: string;
  /** An administrator has demanded a new PIN. */
  forcePinChange?: boolean;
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
  model?: string;
  traits?: Partial<Traits>;
  storage: number;
  pin: Secret;
  sensor?: { tries: number; templates: Template[] };
  fido?: FidoState;
  piv?: PivState;
}

export const fingerTries = 3;
export const defaultManagementKey = '0102030405060708'.repeat(3);
export const emptyLargeBlobs = bytes(0x80, sha256(bytes(0x80)).subarray(0, 16)).toString('hex');

export function factorySecret(text: string, maxTries: number): Secret {
  return { value: Buffer.from(text).toString('hex'), changed: false, tries: maxTries, maxTries };
}

function pinSecret(chosen: string | undefined, maxTries: number): Secret {
  return { ...factorySecret(chosen ?? '123456', maxTries), changed: chosen !== undefined };
}

/** A token as it leaves the factory. */
export function createState(given: TokenOptions = {}): TokenState {
  const options = withModel(given);
  checkOptions(options);
  const { applications = 'both', sensor = true, fingers = [] } = options;
  const state: TokenState = {
    format: 'pulse-sim',
    version: 1,
    serial: options.serial ?? randomInt(10_000_000, 100_000_000),
    ...(options.usbSerial === false && { usbSerial: false }),
    ...(options.model && { model: options.model }),
    ...(options.traits && { traits: options.traits }),
    storage: options.storage ?? 4096,
    pin: pinSecret(options.pin, 8),
  };
  if (sensor) {
    state.sensor = { tries: fingerTries, templates: fingers.map((finger, n) => ({ id: `000${n}`, finger })) };
  }
  if (applications !== 'piv') {
    state.fido = {
      attestation: issueFidoAttestation(traitsOf(state).intermediates),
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
      attestation: issuePivAttestation(traitsOf(state).intermediates),
      ...(sensor ? {} : { pin: pinSecret(options.pin, 3), puk: factorySecret('12345678', 3) }),
      managementKey: { algorithm, value: defaultManagementKey, touch: false },
      privateObjects: options.privateObjects ?? true,
      keys: {},
      objects: {},
    };
  }
  return state;
}
