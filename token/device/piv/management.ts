/**
 * The management key, which every write needs. It is kept on the card where `ykman --protect` keeps it, in the
 * object that can be read only after the holder's PIN or finger, so the officer's desk has no secret to store.
 */
import { createCipheriv, createDecipheriv, randomBytes, timingSafeEqual } from 'node:crypto';
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { Ins, success, Sw, type Card } from './card.js';
import { encodeTlvs, parseTlvs, tlv, valueAt } from './tlv.js';

const SLOT = 0x9b;
const FACTORY_KEY = Buffer.from('0102030405060708'.repeat(3), 'hex');
const PRINTED_INFORMATION = 0x5fc109;
const PROTECTED_DATA = 0x88;
const PROTECTED_KEY = 0x89;
const ADMIN_DATA = 0x5fff00;
const KEY_IS_PROTECTED = tlv(0x80, tlv(0x81, Buffer.of(0x02)));
const Tag = { template: 0x7c, witness: 0x80, challenge: 0x81, response: 0x82 } as const;

const TRIPLE_DES = { id: 0x03, cipher: 'des-ede3', keyLength: 24, block: 8 };
const ALGORITHMS = [
  TRIPLE_DES,
  { id: 0x08, cipher: 'aes-128-ecb', keyLength: 16, block: 16 },
  { id: 0x0a, cipher: 'aes-192-ecb', keyLength: 24, block: 16 },
  { id: 0x0c, cipher: 'aes-256-ecb', keyLength: 32, block: 16 },
];
type Algorithm = typeof TRIPLE_DES;

/** The holder must be verified already. Replaces the factory's key if that is the one that works. */
export async function authenticateAsManager(card: Card, call: TokenCall, given?: Uint8Array): Promise<void> {
  const algorithm = await algorithmOf(card, call);
  const printed = parseTlvs(await card.getData(call, PRINTED_INFORMATION));
  const secrets = parseTlvs(printed.get(PROTECTED_DATA) ?? Buffer.of());
  for (const key of [given, secrets.get(PROTECTED_KEY), FACTORY_KEY]) {
    if (key?.length !== algorithm.keyLength || !(await authenticate(card, call, algorithm, key))) continue;
    if (!FACTORY_KEY.equals(key)) return;

    // Stored before it is set: if the card is pulled between the two, the factory's key still works.
    const fresh = randomBytes(algorithm.keyLength);
    printed.set(PROTECTED_DATA, encodeTlvs(secrets.set(PROTECTED_KEY, fresh)));
    success(await card.putData(call, PRINTED_INFORMATION, encodeTlvs(printed)));
    const change = Buffer.concat([Buffer.of(algorithm.id), tlv(SLOT, fresh)]);
    if (!(await card.sendOptional(call, [Ins.setManagementKey, 0xff, 0xff], change))) {
      throw new TokenError('unsupported', { detail: "replace its factory management key with its maker's tool" });
    }
    // Only a hint to Yubico's tools, so a card may refuse it.
    if ((await card.getData(call, ADMIN_DATA)).length === 0) await card.putData(call, ADMIN_DATA, KEY_IS_PROTECTED);
    return;
  }
  throw new TokenError('management-key');
}

async function algorithmOf(card: Card, call: TokenCall): Promise<Algorithm> {
  const id = (await card.metadata(call, SLOT))?.get(0x01)?.[0] ?? TRIPLE_DES.id;
  const algorithm = ALGORITHMS.find((known) => known.id === id);
  if (!algorithm) throw new TokenError('unsupported', { detail: `management key algorithm ${id}` });
  return algorithm;
}

/** Mutual authentication. A wrong key costs nothing: the card counts no tries for it. */
async function authenticate(
  card: Card,
  call: TokenCall,
  { id, cipher, block }: Algorithm,
  key: Uint8Array,
): Promise<boolean> {
  const opening = await card.send(call, [Ins.authenticate, id, SLOT], tlv(Tag.template, tlv(Tag.witness)));
  const sealedWitness = valueAt(success(opening), Tag.template, Tag.witness);
  if (sealedWitness.length !== block) throw malformed('the witness is not one block');
  const witness = createDecipheriv(cipher, key, null).setAutoPadding(false).update(sealedWitness);
  const challenge = randomBytes(block);
  const answer = tlv(Tag.template, tlv(Tag.witness, witness), tlv(Tag.challenge, challenge), tlv(Tag.response));
  const reply = await card.send(call, [Ins.authenticate, id, SLOT], answer);
  if (reply.sw === Sw.notVerified) return false;

  const response = valueAt(success(reply), Tag.template, Tag.response);
  const expected = createCipheriv(cipher, key, null).setAutoPadding(false).update(challenge);
  if (response.length === block && timingSafeEqual(response, expected)) return true;
  throw malformed('the card does not know its own management key');
}
