/** A card's PIN and PUK. A wrong one spends a try, so a factory value is sent only where the card says that it has it. */
import { randomInt } from 'node:crypto';
import type { TokenCall } from '../deadline.js';
import { TokenError } from '../errors.js';
import { FACTORY_PIN, type PukOutcome, type TokenInfo } from '../token.js';
import { Ins, type Card } from './card.js';
import { success, Sw, triesOf, type ApduReply } from './status.js';

const Reference = { pin: 0x80, puk: 0x81 } as const;
const Metadata = { isDefault: 0x05, tries: 0x06 } as const;
const PIN_LENGTH = { min: 6, max: 8 };
const FACTORY_PUK = '12345678';

/** Each is undefined if the card does not say. */
interface SecretState {
  isFactory?: boolean;
  triesAtMost?: number;
  triesLeft?: number;
}

async function stateOf(card: Card, call: TokenCall, reference: number): Promise<SecretState> {
  const metadata = await card.metadata(call, reference);
  const [flag, tries] = [metadata?.get(Metadata.isDefault)?.[0], metadata?.get(Metadata.tries)];
  return { isFactory: flag === undefined ? undefined : flag !== 0, triesAtMost: tries?.[0], triesLeft: tries?.at(-1) };
}

export async function verifyPin(card: Card, call: TokenCall, pin: string): Promise<void> {
  await checkReply(card, call, await card.send(call, [Ins.verify, 0, Reference.pin], padded(pin)));
}

export async function pinState(card: Card, call: TokenCall): Promise<TokenInfo['pin']> {
  const { isFactory, triesLeft } = await stateOf(card, call, Reference.pin);
  // A YubiKey Bio, known by a PUK with no tries, shares its PIN with FIDO2, and before 5.8 its flag can be wrong.
  const unsure = isFactory === undefined || (isFactory && (await stateOf(card, call, Reference.puk)).triesAtMost === 0);
  return {
    set: unsure || !isFactory,
    ...(unsure && { mayBeFactory: true }),
    triesLeft: triesLeft ?? (await askTries(card, call)),
    minLength: PIN_LENGTH.min,
  };
}

export async function changePin(card: Card, call: TokenCall, pin: string, current?: string): Promise<void> {
  checkNewPin(pin);
  if (current === undefined && (await pinState(card, call)).set) throw new TokenError('pin-already-set');
  const reply = await change(card, call, Reference.pin, current ?? FACTORY_PIN, pin);
  if (reply.sw === Sw.conditionsNotMet) throw new TokenError('bad-pin', { detail: 'it is too easy to guess' });
  await checkReply(card, call, reply);
}

export function checkNewPin(pin: string): void {
  if (pin === FACTORY_PIN) throw new TokenError('bad-pin', { detail: 'it is the factory PIN' });
  padded(pin);
}

/**
 * With the factory's PUK, whoever finds the card could give it a new PIN. The new PUK is kept nowhere. `given` is used
 * only on a card that cannot say which PUK it has.
 */
export async function discardFactoryPuk(card: Card, call: TokenCall, given?: string): Promise<PukOutcome> {
  const { isFactory, triesLeft } = await stateOf(card, call, Reference.puk);
  if (isFactory === false || triesLeft === 0) return 'safe';
  const current = isFactory ? FACTORY_PUK : given;
  if (current === undefined) return 'unknown';
  const reply = await change(card, call, Reference.puk, current, `${randomInt(1e8)}`.padStart(8, '0'));
  if (reply.sw === Sw.blocked) return 'safe';
  if (isWrong(reply)) return 'wrong';
  success(reply);
  return 'safe';
}

function change(card: Card, call: TokenCall, reference: number, from: string, to: string): Promise<ApduReply> {
  return card.send(call, [Ins.changeReference, 0, reference], Buffer.concat([padded(from), padded(to)]));
}

/** VERIFY with no data spends no try. */
async function askTries(card: Card, call: TokenCall): Promise<number | undefined> {
  return triesOf(await card.send(call, [Ins.verify, 0, Reference.pin]));
}

function isWrong(reply: ApduReply): boolean {
  return reply.sw === Sw.verificationFailed || triesOf(reply) !== undefined;
}

async function checkReply(card: Card, call: TokenCall, reply: ApduReply): Promise<void> {
  if (isWrong(reply)) {
    const triesLeft = triesOf(reply) ?? (await askTries(card, call));
    throw triesLeft === 0 ? new TokenError('pin-blocked') : new TokenError('wrong-pin', { triesLeft });
  }
  if (reply.sw === Sw.badData) throw new TokenError('bad-pin');
  success(reply);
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
