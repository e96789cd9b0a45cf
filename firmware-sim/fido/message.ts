// CTAP 2.1 status codes, and typed access to the CBOR maps that commands carry.
import { decode, encode } from 'cborg';
import { bytes } from '../bytes.js';
import { keyPart, type Key } from '../keys.js';

export const statuses = {
  invalidCommand: 0x01,
  invalidParameter: 0x02,
  invalidLength: 0x03,
  invalidSeq: 0x04,
  cborUnexpectedType: 0x11,
  invalidCbor: 0x12,
  missingParameter: 0x14,
  limitExceeded: 0x15,
  fpDatabaseFull: 0x17,
  largeBlobStorageFull: 0x18,
  credentialExcluded: 0x19,
  unsupportedAlgorithm: 0x26,
  operationDenied: 0x27,
  keyStoreFull: 0x28,
  unsupportedOption: 0x2b,
  invalidOption: 0x2c,
  keepaliveCancel: 0x2d,
  noCredentials: 0x2e,
  userActionTimeout: 0x2f,
  notAllowed: 0x30,
  pinInvalid: 0x31,
  pinBlocked: 0x32,
  pinAuthInvalid: 0x33,
  pinAuthBlocked: 0x34,
  pinNotSet: 0x35,
  puatRequired: 0x36,
  pinPolicyViolation: 0x37,
  requestTooLarge: 0x39,
  uvBlocked: 0x3c,
  integrityFailure: 0x3d,
  invalidSubcommand: 0x3e,
  uvInvalid: 0x3f,
  unauthorizedPermission: 0x40,
};

export const maxMessageSize = 1280;

export class CtapError extends Error {
  constructor(readonly status: keyof typeof statuses) {
    super(status);
  }
}

export function fail(status: keyof typeof statuses): never {
  throw new CtapError(status);
}

export type CtapReply = Map<number, unknown> | undefined;

/** A map with integer keys, leaving out what is undefined. */
export function reply(fields: Record<number, unknown>): Map<number, unknown> {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  return new Map(given.map(([key, value]) => [Number(key), value]));
}

/** cborg's default order of keys is CTAP's canonical one. */
export function toCbor(value: unknown): Buffer {
  return Buffer.from(encode(value));
}

export function coseKey(key: Key, algorithm: number): Map<number, unknown> {
  return reply({ 1: 2, 3: algorithm, [-1]: 1, [-2]: keyPart(key, 'x'), [-3]: keyPart(key, 'y') });
}

type Field = number | string;

/** Each accessor gives undefined for an absent field, and fails the command for one of another type. */
export class CtapParams {
  readonly #fields: Map<unknown, unknown>;

  constructor(value: unknown = new Map()) {
    this.#fields = value instanceof Map ? value : fail('cborUnexpectedType');
  }

  static decode(data: Buffer): CtapParams {
    if (data.length === 0) return new CtapParams();
    let value: unknown;
    try {
      value = decode(data, {
        strict: true,
        useMaps: true,
        rejectDuplicateMapKeys: true,
        allowIndefinite: false,
        allowUndefined: false,
      });
      if (!data.equals(encode(value))) fail('invalidCbor');
    } catch {
      fail('invalidCbor');
    }
    return new CtapParams(value);
  }

  #get<T>(field: Field, isType: (value: unknown) => boolean): T | undefined {
    const value = this.#fields.get(field);
    return value === undefined || isType(value) ? (value as T | undefined) : fail('cborUnexpectedType');
  }

  has(field: Field): boolean {
    return this.#fields.has(field);
  }

  integer(field: Field): number | undefined {
    return this.#get(field, Number.isSafeInteger);
  }

  unsigned(field: Field): number | undefined {
    return this.#get(field, (value) => Number.isSafeInteger(value) && (value as number) >= 0);
  }

  text(field: Field): string | undefined {
    return this.#get(field, (value) => typeof value === 'string');
  }

  flag(field: Field): boolean | undefined {
    return this.#get(field, (value) => typeof value === 'boolean');
  }

  bytes(field: Field): Buffer | undefined {
    const value = this.#get<Uint8Array>(field, (value) => value instanceof Uint8Array);
    return value && bytes(value);
  }

  map(field: Field): CtapParams | undefined {
    return this.has(field) ? new CtapParams(this.#fields.get(field)) : undefined;
  }

  maps(field: Field): CtapParams[] | undefined {
    return this.#get<unknown[]>(field, Array.isArray)?.map((item) => new CtapParams(item));
  }

  /** The bytes as sent, since only canonical requests are accepted. */
  encode(): Buffer {
    return toCbor(this.#fields);
  }
}

export function required<T>(value: T | undefined): T {
  return value ?? fail('missingParameter');
}
