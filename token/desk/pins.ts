/** Asking for the PINs that making a key needs. Each goes only to the application that it was asked for. */
import { FACTORY_PIN, hasCode, type Token, type TokenInfo } from '../device/index.js';
import { DeskError } from './errors.js';
import { type DeskUi, requireSecret } from './ui.js';

export interface Pins {
  /** The PIN that the application has now, which may be the factory's. Absent where FIDO2 has none. */
  readonly pin?: string;
  /** The PIN of the application that the key moves out of. */
  readonly formerPin?: string;
}

export const askPin = (ui: DeskUi, name = "token's PIN"): Promise<string> => requireSecret(ui, { kind: 'pin', name });

export const askReplacementPin = (ui: DeskUi): Promise<string> =>
  requireSecret(ui, { kind: 'replacement-pin', name: "token's new PIN", isNew: true });

export const isPersonal = (pin: string | undefined, { application, pin: state }: TokenInfo): pin is string =>
  state.set && pin !== undefined && !(application === 'piv' && pin === FACTORY_PIN);

const pinName = ({ application }: TokenInfo): string => `token's ${application.toUpperCase()} PIN`;

/** `former` is the token's other application, if that holds a key. Two that share a sensor share the PIN too. */
export async function askPins(ui: DeskUi, target: TokenInfo, former?: TokenInfo): Promise<Pins> {
  const separate = former && !(former.sensor && target.sensor) ? former : undefined;
  if (!target.pin.set) {
    const pin = target.application === 'piv' ? FACTORY_PIN : undefined;
    return { pin, formerPin: separate && (await askPin(ui, pinName(separate))) };
  }
  if (target.pin.mayBeFactory) warnOfUnknownPin(ui, target);
  const pin = await askPin(ui, separate && pinName(target));
  if (!separate) return { pin };
  const formerPin = await ui.askSecret({ kind: 'former-pin', name: pinName(separate) });
  if (formerPin) return { pin, formerPin };
  const hint = 'It has a PIN of its own, which may differ. Type it, or give --former-pin-file.';
  throw new DeskError('no-secret', `the ${pinName(separate)}, which destroys the old key, was not given`, hint);
}

/** A script that gives such a card the PIN that it should get would block it in three runs, so its last try is kept. */
function warnOfUnknownPin(ui: DeskUi, { pin }: TokenInfo): void {
  ui.note(`This card cannot say whether its PIN is still the factory's, ${FACTORY_PIN}.`);
  if (pin.triesLeft !== 1) return;
  const hint = 'If you are sure of its present PIN, `pulse-token pin change` uses that try and restores the others.';
  throw new DeskError('not-permitted', "the card's PIN has one try left, and a wrong PIN would block it", hint);
}

/** Rethrows an error, with advice if the person may have given a new PIN where the card wanted its present one. */
export function withFactoryHint(error: unknown, { pin }: TokenInfo): never {
  if (!pin.mayBeFactory || !hasCode(error, 'wrong-pin')) throw error;
  const hint = `Give the PIN that the card has now. On a new card that is ${FACTORY_PIN}, and a new PIN is asked for next.`;
  throw new DeskError('wrong-pin', error.message, hint);
}

/** Gives the application a PIN in place of the factory's, or of none. Returns it. */
export async function setFirstPin(
  ui: DeskUi,
  token: Token,
  target: TokenInfo,
  { pin: current, formerPin }: Pins,
): Promise<string> {
  const { application } = target;
  const set = async (pin: string): Promise<string> => {
    await token.setPin(pin, { signal: ui.signal, application, current: target.pin.set ? current : undefined });
    ui.note('The PIN is set');
    return pin;
  };
  if (target.pin.set) return set(await askReplacementPin(ui));
  if (formerPin === undefined) {
    const name = `token's new PIN (at least ${target.pin.minLength} characters)`;
    return set(await requireSecret(ui, { kind: 'pin', name, isNew: true }));
  }
  // The holder keeps one PIN for the token, where this application accepts it.
  return set(formerPin).catch(async (error: unknown) => {
    if (!hasCode(error, 'bad-pin')) throw error;
    ui.note(`${application.toUpperCase()} needs a PIN of its own. ${error.message}`);
    return set(await askReplacementPin(ui));
  });
}
