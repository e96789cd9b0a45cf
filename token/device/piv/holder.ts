/** Verifying the holder of a PIV card: by PIN, or by Yubico's use of reference 96 for a sensor on the token. */
import { randomInt } from 'node:crypto';
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { matchFinger } from '../applet.js';
import type { TokenInfo, Verification } from '../token.js';
import { Ins, success, Sw, type ApduReply, type Card } from './card.js';
import { tlv, type Tlvs } from './tlv.js';

const Reference = { pin: 0x80, puk: 0x81, finger: 0x96 } as const;
const Metadata = { isDefault: 0x05, tries: 0x06, enrolled: 0x07 } as const;
const Match = { useTemporaryPin: 0x01, getTemporaryPin: 0x02, only: 0x03 } as const;
const PIN_LENGTH = { min: 6, max: 8 };
const FACTORY_PIN = '123456';
const FACTORY_PUK = '12345678';

/** Verifies the same holder for one more use of a key, without asking them again. Says whether the card accepted. */
export type Reverify = () => Promise<boolean>;

/**
 * A key may want a verification before each use. Where a secret is asked for, and so a second use, a match also fetches
 * a temporary PIN, which stands in for the finger once.
 */
export async function verifyHolder(card: Card, call: TokenCall, how: Verification): Promise<Reverify> {
  const verify = (reference: number, data: Buffer): Promise<ApduReply> =>
    card.send(call, [Ins.verify, 0, reference], data);
  if (how.pin !== undefined) {
    const pin = padded(how.pin);
    checkPin(await verify(Reference.pin, pin));
    return async () => (await verify(Reference.pin, pin)).sw === Sw.ok;
  }
  const sensor = await sensorState(card, call);
  if (!sensor) throw new TokenError('no-sensor');
  if (!sensor.enrolled) throw new TokenError('no-finger');
  if (sensor.triesLeft === 0) throw new TokenError('sensor-blocked');
  let temporaryPin = await matchFinger(call, how.attempts ?? 1, async () => {
    const reply = await verify(Reference.finger, tlv(how.secretSalt ? Match.getTemporaryPin : Match.only));
    const triesLeft = triesOf(reply);
    if (triesLeft === 0) throw new TokenError('sensor-blocked');
    if (triesLeft !== undefined) throw new TokenError('no-match', { triesLeft });
    if (reply.sw === Sw.notVerified) throw new TokenError('no-touch');
    return success(reply);
  });
  return async () => {
    if (temporaryPin.length === 0) return false;
    const request = tlv(Match.useTemporaryPin, temporaryPin);
    temporaryPin = Buffer.of();
    return (await verify(Reference.finger, request)).sw === Sw.ok;
  };
}

export async function sensorState(card: Card, call: TokenCall): Promise<TokenInfo['sensor']> {
  const metadata = await card.metadata(call, Reference.finger);
  if (!metadata) return undefined;
  if (lastByte(metadata, Metadata.enrolled) === 0) return { enrolled: false, canEnrol: false };
  return { enrolled: true, triesLeft: lastByte(metadata, Metadata.tries), canEnrol: false };
}

/** A card without metadata cannot say whether its PIN is the factory's, so `assumeSet` decides. */
export async function pinState(card: Card, call: TokenCall, assumeSet: boolean): Promise<TokenInfo['pin']> {
  const metadata = await card.metadata(call, Reference.pin);
  const set = metadata ? lastByte(metadata, Metadata.isDefault) === 0 : assumeSet;
  const triesLeft = metadata
    ? lastByte(metadata, Metadata.tries)
    : triesOf(await card.send(call, [Ins.verify, 0, Reference.pin]));
  return { set, triesLeft, minLength: PIN_LENGTH.min };
}

export async function changePin(card: Card, call: TokenCall, pin: string, current?: string): Promise<void> {
  refuseFactoryPin(pin);
  if (current === undefined && (await pinState(card, call, false)).set) throw new TokenError('pin-already-set');
  checkPin(await change(card, call, Reference.pin, current ?? FACTORY_PIN, pin));
}

export function refuseFactoryPin(pin: string): void {
  if (pin === FACTORY_PIN) throw new TokenError('bad-pin', { detail: 'it is the factory PIN' });
}

/** With the factory's PUK, whoever finds the card could give it a new PIN. The new PUK is kept nowhere. */
export async function discardFactoryPuk(card: Card, call: TokenCall): Promise<void> {
  const metadata = await card.metadata(call, Reference.puk);
  if (metadata && lastByte(metadata, Metadata.isDefault) === 0) return;
  const reply = await change(card, call, Reference.puk, FACTORY_PUK, `${randomInt(1e8)}`.padStart(8, '0'));
  const hasNoFactoryPuk = triesOf(reply) !== undefined || reply.sw === Sw.noReference;
  if (!hasNoFactoryPuk) success(reply);
}

function change(card: Card, call: TokenCall, reference: number, from: string, to: string): Promise<ApduReply> {
  return card.send(call, [Ins.changeReference, 0, reference], Buffer.concat([padded(from), padded(to)]));
}

function checkPin(reply: ApduReply): void {
  const triesLeft = triesOf(reply);
  if (triesLeft === 0) throw new TokenError('pin-blocked');
  if (triesLeft !== undefined) throw new TokenError('wrong-pin', { triesLeft });
  if (reply.sw === Sw.badData) throw new TokenError('bad-pin');
  success(reply);
}

function triesOf({ sw }: ApduReply): number | undefined {
  if (sw === Sw.blocked) return 0;
  return sw >> 8 === 0x63 ? sw & 0x0f : undefined;
}

/** VERIFY with no data only asks whether someone was verified earlier, so an empty PIN must never reach the card. */
function padded(pin: string): Buffer {
  const { min, max } = PIN_LENGTH;
  const bytes = Buffer.from(pin);
  if (bytes.length < min || bytes.length > max) {
    throw new TokenError('bad-pin', { detail: `it takes ${min} to ${max} characters` });
  }
  return Buffer.concat([bytes, Buffer.alloc(max - bytes.length, 0xff)]);
}

function lastByte(metadata: Tlvs, tag: number): number {
  const value = metadata.get(tag)?.at(-1);
  if (value === undefined) throw malformed('the metadata is incomplete');
  return value;
}
