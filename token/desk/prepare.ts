/** The first part of an enrolment: asking and checking all that can be, before the token is changed. */
import { keyId, packWallet, type PublicKey } from '../../policy-schema/index.js';
import { type EnrolmentRequest, hasCode, type KeyRequest, type Token, type TokenInfo } from '../device/index.js';
import type { OpenToken } from './attached.js';
import { withManagementHint } from './errors.js';
import { findMaker, type Makers, readChainFromToken } from './makers.js';
import { askPins, isPersonal, setFirstPin, withFactoryHint } from './pins.js';
import type { DeskSession } from './session.js';
import { atSensor, type DeskUi, requireConfirmation } from './ui.js';

/** Every key has the same length, so this one stands in to measure a wallet. It is P-256's generator. */
const ANY_KEY = '036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296' as PublicKey;

/** Its last step is its only change: setting the PIN, if the token needs one. */
export async function prepare(
  { ui, managementKey }: DeskSession,
  found: OpenToken,
  target: TokenInfo,
  user: string,
  makers: Makers | undefined,
  puk: string | undefined,
): Promise<KeyRequest> {
  const { token, wallet } = found;
  const former = await otherKeyHolder(ui, token, target);
  await confirmErasing(ui, found, target.hasKey || former !== undefined);
  const pins = await askPins(ui, target, former);
  const request: EnrolmentRequest = {
    ...atSensor(ui, user, 'to make the key', token.device),
    ...pins,
    application: target.application,
    managementKey,
    puk,
    formerKey: wallet && Buffer.from(wallet.key, 'hex'),
    size: packWallet({ user, key: ANY_KEY }).length,
  };
  const check = async (pin: string | undefined): Promise<{ keepsOldKey: boolean; isMakerKnown: boolean }> => {
    const { keepsOldKey, certificates } = await token
      .checkEnrolment({
        ...request,
        ...atSensor(ui, user, 'to check the token', token.device),
        pin,
        wantsCertificates: !!makers,
      })
      .catch((error: unknown) => withFactoryHint(error, target))
      .catch(withManagementHint);
    if (makers && certificates) findMaker(readChainFromToken(certificates), makers);
    return { keepsOldKey, isMakerKnown: !makers || !!certificates };
  };

  const { keepsOldKey, isMakerKnown } = await check(pins.pin);
  if (wallet && !keepsOldKey) {
    await requireConfirmation(
      ui,
      'The token has no room for two keys, so the old one goes before the new one is tried.',
    );
  }
  if (isPersonal(pins.pin, target)) return { ...request, pin: pins.pin, label: user };
  if (!isMakerKnown) ui.note('This token shows its maker only once it has a PIN, which stays if the maker is refused.');
  const pin = await setFirstPin(ui, token, target, pins);
  if (!isMakerKnown) await check(pin);
  return { ...request, pin, label: user };
}

/** The token's other application, if it has a key. */
async function otherKeyHolder(ui: DeskUi, token: Token, target: TokenInfo): Promise<TokenInfo | undefined> {
  try {
    const other = await token.info({ signal: ui.signal, application: target.application === 'piv' ? 'fido2' : 'piv' });
    return other.hasKey ? other : undefined;
  } catch (error) {
    if (hasCode(error, 'unsupported', 'unavailable')) return undefined;
    throw error;
  }
}

async function confirmErasing(ui: DeskUi, { wallet, problem }: OpenToken, hasKey: boolean): Promise<void> {
  if (wallet) {
    const losses = [wallet.policy && 'policy', wallet.appointment && 'appointment'];
    const also = losses.filter(Boolean).map((loss) => `, and their ${loss}`);
    await requireConfirmation(ui, `This destroys ${wallet.user}'s key ${keyId(wallet.key)}${also.join('')}.`);
  } else if (problem || hasKey) {
    await requireConfirmation(ui, 'This token has a PULSE key whose holder cannot be read. Enrolling destroys it.');
  }
}
