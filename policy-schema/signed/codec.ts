/** The subset of deterministic CBOR that the formats use, as small codecs that check what they read. */
import { decode, encode, rfc8949EncodeOptions } from 'cborg';
import { TrustError } from './error.js';
import { type PublicKey, toPublicKey } from './keys.js';

export interface Codec<T> {
  write(value: T): unknown;
  /** `field` names the item in an error. */
  read(item: unknown, field: string): T;
}

export const MAX_SIGNED_BYTES = 16 * 1024 * 1024;
const MAX_DEPTH = 32;

export function malformed(field: string, expected: string): TrustError {
  return new TrustError('malformed', `${field} must be ${expected}`);
}

export const toCbor = (item: unknown): Uint8Array => encode(item, rfc8949EncodeOptions);

/** Decodes, and requires that encoding the result gives the same bytes, which refuses every non-canonical encoding. */
export function fromCbor(data: Uint8Array, field: string): unknown {
  if (data.length > MAX_SIGNED_BYTES) {
    throw new TrustError('too-large', `${field} has ${data.length} bytes, and the limit is ${MAX_SIGNED_BYTES}`);
  }
  try {
    const item: unknown = decode(data, { strict: true, useMaps: true, rejectDuplicateMapKeys: true });
    if (Buffer.compare(toCbor(item), data) === 0) return item;
  } catch {
    // cborg's messages quote the input, so they are not passed on.
  }
  throw new TrustError('malformed', `${field} is damaged, or is not a PULSE object`);
}

function checked<T>(expected: string, holds: (item: unknown) => boolean): Codec<T> {
  return {
    write: (value) => value,
    read(item, field) {
      if (!holds(item)) throw malformed(field, expected);
      return item as T;
    },
  };
}

export const whole = (least: number, most: number): Codec<number> =>
  checked(
    `a whole number from ${least} to ${most}`,
    (item) => typeof item === 'number' && Number.isInteger(item) && item >= least && item <= most,
  );

export const text = <T extends string = string>(expected: string, pattern: RegExp): Codec<T> =>
  checked(expected, (item) => typeof item === 'string' && pattern.test(item));

export const flag: Codec<boolean> = checked('true or false', (item) => typeof item === 'boolean');

export const bytes: Codec<Uint8Array> = checked('a byte string', (item) => item instanceof Uint8Array);

export const hex = (length: number): Codec<string> => ({
  write: (value) => Buffer.from(value, 'hex'),
  read(item, field) {
    if (!(item instanceof Uint8Array) || item.length !== length) throw malformed(field, `${length} bytes`);
    return Buffer.from(item).toString('hex');
  },
});

export const publicKey: Codec<PublicKey> = {
  write: (value) => Buffer.from(value, 'hex'),
  read: (item, field) => toPublicKey(Buffer.from(hex(33).read(item, field), 'hex')),
};

export const list = <T>(codec: Codec<T>, most: number): Codec<readonly T[]> => ({
  write: (values) => values.map((value) => codec.write(value)),
  read(item, field) {
    if (!Array.isArray(item) || item.length > most) throw malformed(field, `a list of at most ${most}`);
    return item.map((entry) => codec.read(entry, field));
  },
});

export const optional = <T>(codec: Codec<T>): Codec<T | undefined> => ({
  write: (value) => (value === undefined ? null : codec.write(value)),
  read: (item, field) => (item === null ? undefined : codec.read(item, field)),
});

/** An array of the fields in the order given: names would cost room on the token. That order is the format. */
export function record<T extends object>(fields: { readonly [K in keyof Required<T>]: Codec<T[K]> }): Codec<T> {
  const entries = Object.entries<Codec<unknown>>(fields);
  return {
    write: (value) => entries.map(([name, codec]) => codec.write(value[name as keyof T])),
    read(item, field) {
      if (!Array.isArray(item) || item.length !== entries.length) throw malformed(field, `${entries.length} fields`);
      const values = entries.map(([name, codec], index) => [name, codec.read(item[index], `${field}'s ${name}`)]);
      return Object.fromEntries(values.filter(([, value]) => value !== undefined)) as T;
    },
  };
}

/** A site file or policy as JSON data. Whether it is a valid one is checked once its signature holds. */
export const json: Codec<unknown> = {
  write: (value) => JSON.parse(JSON.stringify(value)) as unknown,
  read: (item, field) => toJson(item, field, 0),
};

function toJson(item: unknown, field: string, depth: number): unknown {
  if (depth > MAX_DEPTH) throw malformed(field, `nested at most ${MAX_DEPTH} deep`);
  if (Array.isArray(item)) return item.map((entry) => toJson(entry, field, depth + 1));
  if (item instanceof Map && [...item.keys()].every((key) => typeof key === 'string')) {
    return Object.fromEntries([...item].map(([key, entry]) => [key, toJson(entry, field, depth + 1)]));
  }
  if (item === null || typeof item === 'string' || typeof item === 'boolean' || Number.isFinite(item)) return item;
  throw malformed(field, 'JSON data');
}
