/** CTAP 2.1 requests and replies: a command or status byte, then a CBOR map with numbered keys. */
import { decode, encode } from 'cborg';
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError, type TokenErrorCode } from '../errors.js';
import { CtapHid, MAX_MESSAGE, type HidPort } from './ctaphid.js';

export const Command = {
  makeCredential: 0x01,
  getAssertion: 0x02,
  getInfo: 0x04,
  clientPin: 0x06,
  bioEnrollment: 0x09,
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
    throw code ? new TokenError(code) : new TokenError('refused', { detail: `CTAP status 0x${status.toString(16)}` });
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
    return parseReply(await this.hid.cbor(call.signal, request(command, parameters), 'human'));
  }

  async getInfo(call: TokenCall): Promise<AuthenticatorInfo> {
    return (this.known ??= parseInfo(await this.send(call, Command.getInfo)));
  }

  /** Setting a PIN or enrolling a finger changes what getInfo says. */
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
    protocols: info.list(6),
    maxMessage: Math.min(Math.max(info.count(5, 1024), 256), MAX_MESSAGE),
    maxBlobArray: Math.min(info.count(11, 1024), MAX_BLOB_ARRAY),
    minPinLength: info.count(13, 4),
  };
}
