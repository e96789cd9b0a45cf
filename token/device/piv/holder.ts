/** Verifying the holder of a PIV card: by PIN, or by Yubico's use of reference 96 for a sensor on the token. */
import type { TokenCall } from '../deadline.js';
import { malformed, TokenError } from '../errors.js';
import { matchFinger } from '../applet.js';
import type { TokenInfo, Verification } from '../token.js';
import { Ins, type Card } from './card.js';
import { verifyPin } from './pin.js';
import { success, Sw, triesOf, type ApduReply } from './status.js';
import { tlv } from './tlv.js';

const FINGER = 0x96;
const Metadata = { tries: 0x06, enrolled: 0x07 } as const;
const Match = { useTemporaryPin: 0x01, getTemporaryPin: 0x02 } as const;

/** Verifies the same holder for one more use of a key, without asking them again. Says whether it could. */
export type Reverify = (call: TokenCall) => Promise<boolean>;

/** A key may want a verification before each use. So a match fetches a temporary PIN, which stands in for it once. */
export async function verifyHolder(
  card: Card,
  call: TokenCall,
  { pin, attempts = 1 }: Verification,
): Promise<Reverify> {
  if (pin !== undefined) {
    await verifyPin(card, call, pin);
    return (later) => verifyPin(card, later, pin).then(() => true);
  }
  const sensor = await sensorState(card, call);
  if (!sensor) throw new TokenError('no-sensor');
  if (!sensor.enrolled) throw new TokenError('no-finger');
  if (sensor.triesLeft === 0) throw new TokenError('sensor-blocked');
  const verify = (when: TokenCall, data: Buffer): Promise<ApduReply> => card.send(when, [Ins.verify, 0, FINGER], data);
  let temporaryPin = await matchFinger(call, attempts, async () => {
    const reply = await verify(call, tlv(Match.getTemporaryPin));
    const triesLeft = triesOf(reply);
    if (triesLeft === 0) throw new TokenError('sensor-blocked');
    if (triesLeft !== undefined) throw new TokenError('no-match', { triesLeft });
    // No source says which of the two a wait that runs out gives.
    if (reply.sw === Sw.notVerified || reply.sw === Sw.conditionsNotMet) throw new TokenError('no-touch');
    return success(reply);
  });
  return async (later) => {
    if (temporaryPin.length === 0) return false;
    const request = tlv(Match.useTemporaryPin, temporaryPin);
    temporaryPin = Buffer.of();
    return (await verify(later, request)).sw === Sw.ok;
  };
}

export async function sensorState(card: Card, call: TokenCall): Promise<TokenInfo['sensor']> {
  const metadata = await card.metadata(call, FINGER);
  if (!metadata) return undefined;
  const [enrolled, triesLeft] = [Metadata.enrolled, Metadata.tries].map((tag) => metadata.get(tag)?.at(-1));
  if (enrolled === 0) return { enrolled: false, canEnrol: false };
  if (enrolled === undefined || triesLeft === undefined) throw malformed('the metadata is incomplete');
  return { enrolled: true, triesLeft, canEnrol: false };
}
