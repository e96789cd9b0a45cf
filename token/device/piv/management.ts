/**
 * The management key, which every write needs. It is kept on the card where `ykman --protect` keeps it, in the
 * object that can be read only after the holder's PIN or finger, so the officer's desk has no secret to store.
 */
import { createCipheriv, createDecipheriv, randomBytes, timingSafeEqual } from 'node:crypto';
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { contentsOf, Ins, type Card } from './card.js';
import { isAbsent, success, Sw, type ApduReply } from './status.js';
import { encodeTlvs, parseTlvs, tlv, valueAt, type Tlvs } from './tlv.js';

const SLOT = 0x9b;
const FACTORY_KEY = Buffer.from('0102030405060708'.repeat(3), 'hex');
const PRINTED_INFORMATION = 0x5fc109;
const PROTECTED_DATA = 0x88;
const PROTECTED_KEY = 0x89;
const ADMIN_DATA = 0x5fff00;
const KEY_IS_PROTECTED = tlv(0x80, tlv(0x81, Buffer.of(0x02)));
const Tag = { template: 0x7c, witness: 0x80, challenge: 0x81, response: 0x82 } as const;
const Metadata = { algorithm: 0x01, policy: 0x02, isDefault: 0x05 } as const;
const TOUCH_NEVER = 1;

const ALGORITHMS = [
  { id: 0x03, cipher: 'des-ede3', keyLength: 24, block: 8 },
  { id: 0x08, cipher: 'aes-128-ecb', keyLength: 16, block: 16 },
  { id: 0x0a, cipher: 'aes-192-ecb', keyLength: 24, block: 16 },
  { id: 0x0c, cipher: 'aes-256-ecb', keyLength: 32, block: 16 },
];
type Algorithm = (typeof ALGORITHMS)[number];

export interface ManagementKey {
  key: Uint8Array;
  algorithm: Algorithm;
  source: 'given' | 'card' | 'factory';
}

export interface KeySources {
  given?: Uint8Array;
  /** Fetches the key in another way, from a card that does not show it after a finger. */
  whenHidden?(): Promise<Uint8Array>;
}

/** The holder must be verified already. Changes nothing, and returns the key that worked. */
export async function authenticateAsManager(card: Card, call: TokenCall, sources: KeySources): Promise<ManagementKey> {
  const metadata = await card.metadata(call, SLOT);
  const stated = metadata?.get(Metadata.algorithm)?.[0];
  const algorithms = ALGORITHMS.filter(({ id }) => stated === undefined || id === stated);
  if (algorithms.length === 0) throw new TokenError('unsupported', { detail: `management key algorithm ${stated}` });
  const wantsTouch = (metadata?.get(Metadata.policy)?.[1] ?? TOUCH_NEVER) > TOUCH_NEVER;

  const attempt = async (source: ManagementKey['source'], key?: Uint8Array): Promise<ManagementKey | undefined> => {
    for (const algorithm of algorithms) {
      if (key?.length !== algorithm.keyLength) continue;
      if (wantsTouch) call.report({ step: 'touch' });
      if (await authenticate(card, call, algorithm, key)) {
        return { key, algorithm, source: FACTORY_KEY.equals(key) ? 'factory' : source };
      }
    }
    return undefined;
  };
  // Cards with Yubico's commands count no tries for this key. Others may, so they never get the factory's as a guess.
  const mayBeFactory = async (): Promise<boolean> =>
    metadata?.has(Metadata.isDefault) ? metadata.get(Metadata.isDefault)?.[0] !== 0 : hasYubicoCommands(card, call);

  const found =
    (await attempt('given', sources.given)) ??
    (await attempt('card', await storedKey(card, call, sources))) ??
    ((await mayBeFactory()) ? await attempt('factory', FACTORY_KEY) : undefined);
  if (!found) throw new TokenError('management-key', sources.given && { detail: 'the one that was given is wrong' });
  return found;
}

/** Throws if `replaceFactoryKey` would. */
export async function checkReplaceable(card: Card, call: TokenCall): Promise<void> {
  secretsIn(parseTlvs(await card.getData(call, PRINTED_INFORMATION)));
  if (!(await hasYubicoCommands(card, call))) throw irreplaceable();
}

/** Gives the card a random key, and returns it. */
export async function replaceFactoryKey(card: Card, call: TokenCall, { algorithm }: ManagementKey): Promise<Buffer> {
  const printed = parseTlvs(await card.getData(call, PRINTED_INFORMATION));
  // Stored before it is set: if the card is pulled between the two, the factory's key still works.
  const fresh = randomBytes(algorithm.keyLength);
  printed.set(PROTECTED_DATA, encodeTlvs(secretsIn(printed).set(PROTECTED_KEY, fresh)));
  success(await card.putData(call, PRINTED_INFORMATION, encodeTlvs(printed)));
  const change = Buffer.concat([Buffer.of(algorithm.id), tlv(SLOT, fresh)]);
  if ((await card.sendOptional(call, [Ins.setManagementKey, 0xff, 0xff], change)).sw !== Sw.ok) throw irreplaceable();
  // Only a hint to Yubico's tools, so a card may refuse it.
  if ((await card.getData(call, ADMIN_DATA)).length === 0) await card.putData(call, ADMIN_DATA, KEY_IS_PROTECTED);
  return fresh;
}

const irreplaceable = (): TokenError =>
  new TokenError('unsupported', { detail: "replace its factory management key with its maker's tool" });

const secretsIn = (printed: Tlvs): Tlvs => parseTlvs(printed.get(PROTECTED_DATA) ?? Buffer.of());

async function hasYubicoCommands(card: Card, call: TokenCall): Promise<boolean> {
  return (await card.sendOptional(call, [Ins.version, 0, 0])).sw === Sw.ok;
}

async function storedKey(card: Card, call: TokenCall, { whenHidden }: KeySources): Promise<Uint8Array | undefined> {
  const reply = await card.requestData(call, PRINTED_INFORMATION);
  if (reply.sw === Sw.notVerified && whenHidden) return whenHidden();
  return secretsIn(parseTlvs(contentsOf(reply))).get(PROTECTED_KEY);
}

/** Mutual authentication. False if the key is wrong, or the card's is for another algorithm. */
async function authenticate(
  card: Card,
  call: TokenCall,
  { id, cipher, block }: Algorithm,
  key: Uint8Array,
): Promise<boolean> {
  const challenge = randomBytes(block);
  const send = (...fields: Buffer[]): Promise<ApduReply> =>
    card.send(call, [Ins.authenticate, id, SLOT], tlv(Tag.template, ...fields));
  const exchange = async (...extra: Buffer[]): Promise<ApduReply | undefined> => {
    const opening = await send(tlv(Tag.witness));
    if (isAbsent(opening)) return undefined;
    const sealedWitness = valueAt(success(opening), Tag.template, Tag.witness);
    if (sealedWitness.length !== block) throw malformed('the witness is not one block');
    const witness = createDecipheriv(cipher, key, null).setAutoPadding(false).update(sealedWitness);
    return send(tlv(Tag.witness, witness), tlv(Tag.challenge, challenge), ...extra);
  };
  // SP 800-73 has an empty response field here, and a Nitrokey 3 refuses it. It answers a wrong key in the same way.
  let reply = await exchange(tlv(Tag.response));
  if (reply?.sw === Sw.badData) reply = await exchange();
  if (!reply || reply.sw === Sw.notVerified || reply.sw === Sw.badData || reply.sw >> 8 === 0x63) return false;

  const response = valueAt(success(reply), Tag.template, Tag.response);
  const expected = createCipheriv(cipher, key, null).setAutoPadding(false).update(challenge);
  if (response.length === block && timingSafeEqual(response, expected)) return true;
  throw malformed('the card does not know its own management key');
}
