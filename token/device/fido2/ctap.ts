/** CTAP 2.1 requests and replies: a command or status byte, then a CBOR map with numbered keys. */
import { decode, encode } from 'cborg';
import type { TokenCall } from '../deadline.js';
import { malformed, refusal, TokenError, type TokenErrorCode } from '../errors.js';
import { CtapHid, MAX_MESSAGE, type HidPort } from './ctaphid.js';

export const Command = {
  makeCredential: 0x01,
  getAssertion: 0x02,
  getInfo: 0x04,
  clientPin: 0x06,
  getNextAssertion: 0x08,
  bioEnrollment: 0x09,
  credentialManagement: 0x0a,
  largeBlobs: 0x0c,
} as const;

const errorOfStatus: Record<number, TokenErrorCode> = {
  0x06: 'busy',
  0x17: 'full',
  0x18: 'full',
  0x26: 'unsupported',
  0x28: 'full',
  0x2d: 'cancelled',
  0x2e: 'no-key',
  0x2f: 'no-touch',
  0x31: 'wrong-pin',
  0x32: 'pin-blocked',
  0x34: 'pin-paused',
  0x35: 'no-pin',
  0x37: 'bad-pin',
  0x3a: 'no-touch',
  0x3c: 'sensor-blocked',
  0x3f: 'no-match',
};

const DENIED = 0x27;

/** The statuses that have no code of their own. Those that are not here mean that the request was not understood. */
const meaningOfStatus: Record<number, string> = {
  0x01: 'it does not know that command',
  0x05: 'it gave up waiting',
  0x15: 'the request is past one of its limits',
  0x19: 'it has that credential already',
  0x21: 'it is still at work',
  0x22: 'it does not know that credential',
  0x23: 'it still waits for a touch',
  0x24: 'it is still at work',
  [DENIED]: 'it was not touched, or its own rules forbid that',
  0x2b: 'it lacks an option that PULSE needs',
  0x2c: 'it lacks an option that PULSE needs',
  0x30: 'it does not allow that now',
  0x33: 'the PIN or finger that it accepted has lapsed',
  0x36: 'it wants its PIN or a finger first',
  0x39: 'the request is too large for it',
  0x3b: 'it wants a touch',
  0x3d: 'the data arrived damaged',
  0x40: 'it does not give that permission',
  0x7f: 'it has an internal fault',
};

/** CTAP numbers its parameters; an undefined one is left out. */
export type CtapParameters = Record<number, unknown>;

export function numbered(parameters: CtapParameters): Map<number, unknown> {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  return new Map(given.map(([key, value]) => [Number(key), value]));
}

/** A CBOR map from a token, read with its types checked. */
export class CborMap {
  private readonly map: Map<unknown, unknown>;

  constructor(value: unknown) {
    if (!(value instanceof Map)) throw malformed('a CBOR map was expected');
    this.map = value;
  }

  has(key: number | string): boolean {
    return this.map.has(key);
  }

  get(key: number | string): unknown {
    return this.map.get(key);
  }

  fields(key: number | string): CborMap {
    return new CborMap(this.get(key));
  }

  bytes(key: number | string, length?: number): Buffer {
    return asBytes(this.get(key), length);
  }

  count(key: number | string, fallback?: number): number {
    const value = this.get(key) ?? fallback;
    if (!Number.isSafeInteger(value) || (value as number) < 0) throw malformed('a count was expected');
    return value as number;
  }

  list(key: number | string): unknown[] {
    const value = this.get(key) ?? [];
    if (!Array.isArray(value)) throw malformed('a CBOR array was expected');
    return value;
  }
}

export function asBytes(value: unknown, length?: number): Buffer {
  if (!(value instanceof Uint8Array)) throw malformed('a byte string was expected');
  if (length !== undefined && value.length !== length) throw malformed('a byte string has the wrong length');
  return Buffer.from(value.buffer, value.byteOffset, value.length);
}

export const CBOR_OPTIONS = { useMaps: true, rejectDuplicateMapKeys: true, allowIndefinite: false };

export function parseReply(reply: Buffer): CborMap {
  const status = reply[0];
  if (status === undefined) throw malformed('the reply is empty');
  if (status !== 0) {
    const code = errorOfStatus[status];
    if (code) throw new TokenError(code);
    throw refusal(
      meaningOfStatus[status] ?? 'it did not understand the request',
      `CTAP status 0x${status.toString(16)}`,
    );
  }
  try {
    return new CborMap(reply.length === 1 ? new Map() : decode(reply.subarray(1), CBOR_OPTIONS));
  } catch {
    throw malformed('the reply is not a CBOR map');
  }
}

/** What getInfo says. For `pin`, `finger` and `enrolment`: undefined is unsupported and false is not yet set up. */
export interface AuthenticatorInfo {
  pin?: boolean;
  finger?: boolean;
  enrolment?: boolean;
  storage: boolean;
  hmacSecret: boolean;
  canDelete: boolean;
  alwaysVerifies: boolean;
  /** False if it has no room for one more discoverable credential. */
  hasRoom: boolean;
  mustChangePin: boolean;
  protocols: unknown[];
  maxMessage: number;
  maxBlobArray: number;
  minPinLength: number;
}

/** No real token offers more; one that claims to is not read or written past it. */
const MAX_BLOB_ARRAY = 64 * 1024;

export class Ctap {
  private readonly hid: CtapHid;
  private known?: AuthenticatorInfo;

  constructor(port: HidPort) {
    this.hid = new CtapHid(port);
  }

  /** For a request that the token answers by itself. */
  async send(call: TokenCall, command: number, parameters?: CtapParameters): Promise<CborMap> {
    return parseReply(await this.hid.cbor(call.signal, request(command, parameters), 'machine'));
  }

  /** For a request that waits for a touch. */
  async sendAndWait(call: TokenCall, command: number, parameters: CtapParameters): Promise<CborMap> {
    const reply = await this.hid.cbor(call.signal, request(command, parameters), 'human');
    // YubiKeys say this when nobody has touched them.
    if (reply[0] === DENIED) throw new TokenError('no-touch');
    return parseReply(reply);
  }

  async getInfo(call: TokenCall): Promise<AuthenticatorInfo> {
    return (this.known ??= parseInfo(await this.send(call, Command.getInfo)));
  }

  /** A new PIN, finger or credential changes what getInfo says. */
  forgetInfo(): void {
    this.known = undefined;
  }

  close(): Promise<void> {
    return this.hid.close();
  }
}

function request(command: number, parameters?: CtapParameters): Buffer {
  return Buffer.concat([Buffer.of(command), parameters ? encode(numbered(parameters)) : Buffer.of()]);
}

function parseInfo(info: CborMap): AuthenticatorInfo {
  const options = info.has(4) ? info.fields(4) : new CborMap(new Map());
  const option = (name: string): boolean | undefined => (options.has(name) ? options.get(name) === true : undefined);
  return {
    pin: option('clientPin'),
    finger: option('uv'),
    enrolment: option('bioEnroll'),
    storage: Boolean(option('largeBlobs') && option('pinUvAuthToken') && option('rk')),
    hmacSecret: info.list(2).includes('hmac-secret'),
    canDelete: option('credMgmt') === true,
    alwaysVerifies: option('alwaysUv') === true,
    hasRoom: info.count(0x14, 1) > 0,
    mustChangePin: info.get(0x0c) === true,
    protocols: info.list(6),
    maxMessage: Math.min(Math.max(info.count(5, 1024), 256), MAX_MESSAGE),
    maxBlobArray: Math.min(info.count(11, 1024), MAX_BLOB_ARRAY),
    minPinLength: info.count(13, 4),
  };
}
