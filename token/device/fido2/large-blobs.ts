/**
 * The largeBlobs array: one CBOR array for all applications, each entry sealed with its credential's key.
 * The token replaces the array only once the whole of it has arrived with the right checksum.
 */
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { decode, decodeFirst, encode } from 'cborg';
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { sha256 } from '../sha256.js';
import type { PinUvAuthToken } from './client-pin.js';
import { CBOR_OPTIONS, CborMap, Command, numbered, type Ctap } from './ctap.js';

const CHECKSUM = 16;
const TAG = 16;
const MESSAGE_OVERHEAD = 64;
/** An entry's map, lengths, tag, nonce and original size. */
const ENTRY_OVERHEAD = 39;
const MAX_INFLATED = 0xffff;
const ARRAY_MAJOR = 0x80;
/** An entry may have fields that CTAP does not define, and other programs keep them. */
const HINT_FIELD = 0x50;

/** The array as one credential sees it. Other entries stay encoded, so they go back byte for byte. */
export interface BlobArray {
  others: Uint8Array[];
  /** Still deflated. */
  ours?: { packed: Buffer; size: number };
}

/** The `hint` of each entry that was sealed with one. */
export function hintsIn(array: Uint8Array): unknown[] {
  return splitEntries(array)
    .map((entry): unknown => decode(entry, CBOR_OPTIONS))
    .flatMap((fields) => (fields instanceof Map && fields.has(HINT_FIELD) ? [fields.get(HINT_FIELD)] : []));
}

export function parseArray(array: Uint8Array, key?: Buffer): BlobArray {
  const parsed: BlobArray = { others: [] };
  for (const entry of splitEntries(array)) {
    const opened = key && unseal(entry, key);
    if (opened) parsed.ours ??= opened;
    else parsed.others.push(entry);
  }
  return parsed;
}

function splitEntries(array: Uint8Array): Uint8Array[] {
  const entries: Uint8Array[] = [];
  try {
    const { length } = decode(array, CBOR_OPTIONS) as unknown[];
    const header = arrayHeader(length);
    if (!header.equals(array.subarray(0, header.length))) throw new RangeError();
    for (let rest = array.subarray(header.length); rest.length > 0;) {
      const [, after] = decodeFirst(rest, CBOR_OPTIONS);
      entries.push(rest.subarray(0, rest.length - after.length));
      rest = after;
    }
  } catch {
    throw malformed('the large-blob storage is not a CBOR array');
  }
  return entries;
}

function arrayHeader(length: number): Buffer {
  const header = Buffer.from(encode(length));
  header.writeUInt8(header.readUInt8() | ARRAY_MAJOR);
  return header;
}

function associatedData(size: number): Buffer {
  const data = Buffer.alloc(12);
  data.writeBigUInt64LE(BigInt(size), data.write('blob'));
  return data;
}

function unseal(entry: Uint8Array, key: Buffer): BlobArray['ours'] {
  try {
    const fields = new CborMap(decode(entry, CBOR_OPTIONS));
    const [sealed, size] = [fields.bytes(1), fields.count(3)];
    const decipher = createDecipheriv('aes-256-gcm', key, fields.bytes(2, 12), { authTagLength: TAG });
    decipher.setAAD(associatedData(size)).setAuthTag(sealed.subarray(-TAG));
    return { packed: Buffer.concat([decipher.update(sealed.subarray(0, -TAG)), decipher.final()]), size };
  } catch {
    return undefined;
  }
}

/** `hint` goes beside the sealed bytes, in the clear. */
export function seal(bytes: Uint8Array, key: Buffer, hint?: unknown): Uint8Array {
  const nonce = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(associatedData(bytes.length));
  const sealed = Buffer.concat([cipher.update(deflate(bytes)), cipher.final(), cipher.getAuthTag()]);
  return encode(numbered({ 1: sealed, 2: nonce, 3: bytes.length, [HINT_FIELD]: hint }));
}

function deflate(bytes: Uint8Array): Buffer {
  return deflateRawSync(bytes, { level: 9 });
}

export function contents({ ours }: BlobArray): Buffer | undefined {
  if (!ours || ours.size === 0) return undefined;
  try {
    const bytes = inflateRawSync(ours.packed, { maxOutputLength: MAX_INFLATED });
    if (bytes.length === ours.size) return bytes;
  } catch {
    // Reported below, like a wrong size.
  }
  throw malformed('the stored data does not inflate to its stated size');
}

export function capacity({ others }: BlobArray, maxArray: number, hint?: unknown): number {
  const taken = others.reduce((sum, entry) => sum + entry.length, arrayHeader(others.length + 1).length);
  const hintSize = hint === undefined ? 0 : encode(HINT_FIELD).length + encode(hint).length;
  return Math.max(0, maxArray - taken - hintSize - ENTRY_OVERHEAD - CHECKSUM);
}

export function checkFits(bytes: Uint8Array, room: number): void {
  const needed = bytes.length > MAX_INFLATED ? bytes.length : deflate(bytes).length;
  if (needed > room) throw new TokenError('too-large', { needed, capacity: room });
}

/** The encoded array, without its checksum. */
export async function readArray(ctap: Ctap, call: TokenCall): Promise<Uint8Array> {
  // CTAP treats a bad checksum as an empty array. Retry first, since another program may write between two fragments.
  for (let attempt = 0; attempt < 2; attempt++) {
    const stored = await readFragments(ctap, call);
    const array = stored.subarray(0, -CHECKSUM);
    if (checksum(array).equals(stored.subarray(-CHECKSUM))) return array;
  }
  return arrayHeader(0);
}

async function readFragments(ctap: Ctap, call: TokenCall): Promise<Buffer> {
  const { maxMessage, maxBlobArray } = await ctap.getInfo(call);
  const size = maxMessage - MESSAGE_OVERHEAD;
  let stored = Buffer.of();
  for (;;) {
    const fragment = (await ctap.send(call, Command.largeBlobs, { 1: size, 3: stored.length })).bytes(1);
    stored = Buffer.concat([stored, fragment]);
    if (fragment.length > size || stored.length > maxBlobArray) throw malformed('the storage is larger than stated');
    if (fragment.length < size) return stored;
  }
}

export async function writeArray(
  ctap: Ctap,
  call: TokenCall,
  authToken: PinUvAuthToken,
  entries: Uint8Array[],
): Promise<void> {
  const array = Buffer.concat([arrayHeader(entries.length), ...entries]);
  const stored = Buffer.concat([array, checksum(array)]);
  const size = (await ctap.getInfo(call)).maxMessage - MESSAGE_OVERHEAD;
  for (let offset = 0; offset < stored.length; offset += size) {
    const fragment = stored.subarray(offset, offset + size);
    const position = Buffer.of(Command.largeBlobs, 0, 0, 0, 0, 0);
    position.writeUInt32LE(offset, 2);
    await ctap.send(call, Command.largeBlobs, {
      2: fragment,
      3: offset,
      4: offset === 0 ? stored.length : undefined,
      5: authToken.authenticate(Buffer.concat([Buffer.alloc(32, 0xff), position, sha256(fragment)])),
      6: authToken.protocol,
    });
  }
}

function checksum(array: Uint8Array): Buffer {
  return sha256(array).subarray(0, CHECKSUM);
}
