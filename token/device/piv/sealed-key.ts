/**
 * A second copy of the management key, on a card with a sensor. No source says whether a finger opens the object that
 * has the first. A finger does open the PULSE key, so this copy is sealed with a secret from that.
 *
 *     "PULSE" ‖ version 1 ‖ nonce (12) ‖ the key under AES-256-GCM ‖ tag (16)
 */
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import type { TokenCall } from '../deadline.js';
import { sha256 } from '../sha256.js';
import type { Card } from './card.js';
import { deriveSecret } from './key.js';
import { isOursOrEmpty, MAGIC } from './store.js';

const OBJECT = 0x5f5003;
const SALT = sha256(Buffer.from('PULSE management key'));
const NONCE = 12;
const TAG = 16;

/** The holder must have been verified just before. A card that refuses this is written with its PIN instead. */
export async function storeSealedKey(card: Card, call: TokenCall, slot: number, key: Uint8Array): Promise<void> {
  const secret = await deriveSecret(card, call, slot, SALT);
  if (!secret || !isOursOrEmpty(await card.getData(call, OBJECT))) return;
  const nonce = randomBytes(NONCE);
  const cipher = createCipheriv('aes-256-gcm', secret, nonce);
  await card.putData(
    call,
    OBJECT,
    Buffer.concat([MAGIC, nonce, cipher.update(key), cipher.final(), cipher.getAuthTag()]),
  );
}

/** `verify` is called, to open the PULSE key, only if there is a copy. */
export async function openSealedKey(
  card: Card,
  call: TokenCall,
  slot: number,
  verify: () => Promise<unknown>,
): Promise<Buffer | undefined> {
  const sealed = (await card.getData(call, OBJECT)).subarray(MAGIC.length);
  if (sealed.length <= NONCE + TAG) return undefined;
  await verify();
  const secret = await deriveSecret(card, call, slot, SALT);
  if (!secret) return undefined;
  try {
    const decipher = createDecipheriv('aes-256-gcm', secret, sealed.subarray(0, NONCE)).setAuthTag(
      sealed.subarray(-TAG),
    );
    return Buffer.concat([decipher.update(sealed.subarray(NONCE, -TAG)), decipher.final()]);
  } catch {
    // It was sealed for an earlier PULSE key.
    return undefined;
  }
}

export async function deleteSealedKey(card: Card, call: TokenCall): Promise<void> {
  const value = await card.getData(call, OBJECT);
  if (value.length > 0 && isOursOrEmpty(value)) await card.putData(call, OBJECT);
}
