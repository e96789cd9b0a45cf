/**
 * PULSE's record on a PIV card. PUT DATA is not promised to survive a loss of power, so there are two objects:
 * a write goes to the one not in use, and a reader takes the newest whose checksum holds.
 *
 *     "PULSE" ‖ version 1 ‖ key slot ‖ capacity (2) ‖ generation (4) ‖ bytes ‖ first 16 of SHA-256 of all before
 */
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { sha256 } from '../sha256.js';
import type { Card } from './card.js';
import { isKeySlot } from './slots.js';
import { success, Sw } from './status.js';

/** Private tags where the card takes them, and else the certificate objects of retired slots 82 and 83. */
const PAIRS = [
  [0x5f5001, 0x5f5002],
  [0x5fc10d, 0x5fc10e],
] as const;
const CERTIFICATE_TAG = 0x70;
export const MAGIC = Buffer.from('PULSE\x01', 'latin1');
const HEADER = MAGIC.length + 7;
const CHECKSUM = 16;
/** A YubiKey's objects hold about 3052 bytes. */
export const MAX_CAPACITY = 3000 - HEADER - CHECKSUM;

export interface CardRecord {
  slot: number;
  capacity: number;
  generation: number;
  bytes: Buffer;
}

/** The record in force, the object that it lies in, and the object for the next one. */
export interface CardStore extends CardRecord {
  object: number;
  spare: number;
}

export function encodeRecord({ slot, capacity, generation, bytes }: CardRecord): Buffer {
  const header = Buffer.alloc(HEADER);
  header.writeUInt32BE(generation, header.writeUInt16BE(capacity, header.writeUInt8(slot, MAGIC.copy(header))));
  const body = Buffer.concat([header, bytes]);
  return Buffer.concat([body, sha256(body).subarray(0, CHECKSUM)]);
}

export function parseRecord(value: Buffer): CardRecord | undefined {
  const body = value.subarray(0, -CHECKSUM);
  if (body.length < HEADER || !MAGIC.equals(body.subarray(0, MAGIC.length))) return undefined;
  if (!sha256(body).subarray(0, CHECKSUM).equals(value.subarray(-CHECKSUM))) return undefined;
  return {
    slot: body.readUInt8(MAGIC.length),
    capacity: body.readUInt16BE(MAGIC.length + 1),
    generation: body.readUInt32BE(MAGIC.length + 3),
    bytes: body.subarray(HEADER),
  };
}

export async function readStore(card: Card, call: TokenCall): Promise<CardStore | undefined> {
  const store = await newestRecord(card, call);
  if (store && !isKeySlot(store.slot)) throw malformed('the record names an unknown key slot');
  return store;
}

async function newestRecord(card: Card, call: TokenCall): Promise<CardStore | undefined> {
  for (const [first, second] of PAIRS) {
    const a = parseRecord(await card.getData(call, first));
    const b = parseRecord(await card.getData(call, second));
    // Generations are compared as in RFC 1982, so that the counter can wrap around.
    if (a && !(b && ((b.generation - a.generation) | 0) > 0)) return { ...a, object: first, spare: second };
    if (b) return { ...b, object: second, spare: first };
  }
  return undefined;
}

export async function checkSpare(card: Card, call: TokenCall, { spare }: CardStore): Promise<void> {
  if ((await card.getData(call, spare))[0] === CERTIFICATE_TAG) {
    throw new TokenError('full', { detail: 'another application has put a certificate in the spare object' });
  }
}

export async function writeStore(card: Card, call: TokenCall, store: CardStore, bytes: Uint8Array): Promise<void> {
  await checkSpare(card, call, store);
  await putRecord(card, call, store.spare, {
    ...store,
    generation: (store.generation + 1) >>> 0,
    bytes: Buffer.from(bytes),
  });
  // Emptying the old record halves what a login must read.
  success(await card.putData(call, store.object, encodeRecord({ ...store, bytes: Buffer.of() })));
}

/** Where a first record can go. */
export type StorePlace = Pick<CardStore, 'object' | 'spare' | 'capacity'>;

/** Finds a pair of objects that nobody else uses, and leaves them empty. */
export async function findPlace(card: Card, call: TokenCall): Promise<StorePlace> {
  for (const [object, spare] of PAIRS) {
    if (!isOursOrEmpty(await card.getData(call, object)) || !isOursOrEmpty(await card.getData(call, spare))) continue;
    const capacity = await measureCapacity(card, call, spare);
    if (capacity === 0) continue;
    success(await card.putData(call, spare));
    return { object, spare, capacity };
  }
  throw new TokenError('full', { detail: 'no pair of data objects is free' });
}

export async function createStore(
  card: Card,
  call: TokenCall,
  place: StorePlace,
  slot: number,
  bytes: Uint8Array,
): Promise<void> {
  await putRecord(card, call, place.object, {
    slot,
    capacity: place.capacity,
    generation: 0,
    bytes: Buffer.from(bytes),
  });
}

export async function deleteStore(card: Card, call: TokenCall, store: CardStore): Promise<void> {
  for (const object of [store.spare, store.object]) {
    if (isOursOrEmpty(await card.getData(call, object))) success(await card.putData(call, object));
  }
}

/** True if the object is empty or holds PULSE's data, even a part of it. */
export function isOursOrEmpty(value: Buffer): boolean {
  return value.subarray(0, MAGIC.length).equals(MAGIC.subarray(0, value.length));
}

async function putRecord(card: Card, call: TokenCall, object: number, record: CardRecord): Promise<void> {
  const encoded = encodeRecord(record);
  success(await card.putData(call, object, encoded));
  if (!encoded.equals(await card.getData(call, object))) throw new TokenError('write-failed');
}

/** PIV cannot report an object's capacity, so trial writes find it once. Oversized writes are then refused early. */
async function measureCapacity(card: Card, call: TokenCall, object: number): Promise<number> {
  let [fits, tooLarge] = [0, MAX_CAPACITY + 1];
  for (let size = MAX_CAPACITY; tooLarge - fits > 1; size = (fits + tooLarge) >> 1) {
    const reply = await card.putData(call, object, Buffer.concat([MAGIC], HEADER + size + CHECKSUM));
    if (reply.sw === Sw.notVerified) success(reply);
    if (reply.sw === Sw.ok) fits = size;
    else if (reply.sw === Sw.noSpace || reply.sw === Sw.wrongLength) tooLarge = size;
    else break;
  }
  return fits;
}
