/** Enrolling a token: setting its PIN, enrolling fingers, and making a key on it that never leaves it. */
import { counted } from '../../common/index.js';
import { type Attestation, keyId, type SiteDocument, toPublicKey, type Wallet } from '../../policy-schema/index.js';
import type { Application, Token, TokenInfo } from '../device/index.js';
import type { AttachedToken, OpenToken } from './attached.js';
import { checkAttestation, requiredMakers } from './attestation.js';
import { DeskError } from './errors.js';
import { HeldToken } from './held-token.js';
import type { DeskSession } from './session.js';
import { checkSensor } from './signatory.js';
import { type PolicyRequest, signRequestOn } from './transfer.js';
import { atSensor, type DeskUi, requireConfirmation, requireSecret } from './ui.js';

export interface EnrolOptions {
  /** The token's serial number, device id or holder. */
  readonly device?: string;
  readonly fingers?: number;
  readonly application?: Application;
  readonly managementKey?: Uint8Array;
  readonly unattested?: boolean;
}

interface NewHolderKey {
  readonly held: HeldToken;
  readonly application: Application;
  readonly attestation: Attestation;
  readonly maker?: string;
}

/** Enrols a token at the desk, which checks the maker's attestation and records the key. */
export async function enrol(session: DeskSession, user: string, options: EnrolOptions = {}): Promise<Wallet> {
  const { desk, ui } = session;
  const { held, application, maker } = await makeKey(session, user, desk.trust.site, options);
  const { wallet, device } = held.attached;
  desk.records.add({ kind: 'enrolment', user, key: wallet.key, application, device: device.serial, maker });
  await held.write();
  ui.note(maker ? `${maker} attests that the key was made on the token` : "The maker's attestation was not checked");
  return wallet;
}

/** Enrols a token away from the desk. The request carries the attestation, for the officer to check. */
export async function enrolRemotely(
  session: DeskSession,
  user: string,
  options: EnrolOptions = {},
): Promise<PolicyRequest> {
  const { held, attestation } = await makeKey(session, user, undefined, options);
  await held.write();
  return signRequestOn(held, session.ui.signal, attestation);
}

/**
 * Does all of an enrolment but write the wallet, so one that is cut short, or whose attestation fails, leaves a token
 * that is not enrolled. Without a `site`, neither the sensor nor the attestation is checked.
 */
export async function makeKey(
  { desk, tokens, ui }: DeskSession,
  user: string,
  site: SiteDocument | undefined,
  { device, fingers: wantedFingers, unattested, application, managementKey }: EnrolOptions,
): Promise<NewHolderKey> {
  const makers = site && requiredMakers(site, unattested);
  const isAlone = (await tokens.list(device)).length === 1;
  const fits = ({ wallet }: AttachedToken): boolean => !wallet || isAlone;
  const found = await tokens.choose({ what: 'a new token', named: device, fits });
  const info = await found.token.info({ signal: ui.signal });
  if (site) checkSensor(info, site);
  const fingers = fingersToEnrol(ui, info, wantedFingers);
  if (found.wallet && found.wallet.key === desk.anyTrust()?.root) {
    throw new DeskError('not-permitted', "this token holds the organisation's root key, which enrolling would destroy");
  }
  await confirmErasing(ui, found, info);

  const pin = await (info.pin.set ? askPin(ui) : setFirstPin(ui, found.token, info.pin.minLength));
  await enrolFingers(ui, found.token, user, pin, fingers);
  const request = { ...atSensor(ui, user, 'to make the key'), pin, label: user, application, managementKey };
  const made = await found.token.createKey(request);
  const key = toPublicKey(made.publicKey);
  const maker = makers && (await checkAttestation(made.attestation, key, makers));

  // A PIV attestation has no challenge, so only a fresh signature ties it to this token. Signing also tests the finger.
  const held = new HeldToken(ui, { ...found, wallet: { user, key } }, 'pin', pin);
  await held.provePossession('to try the new key');
  return { held, application: made.application, attestation: made.attestation, maker };
}

function fingersToEnrol(ui: DeskUi, { sensor }: TokenInfo, wanted: number | undefined): number {
  const fingers = wanted ?? (sensor && !sensor.enrolled ? 1 : 0);
  if (fingers > 0 && !sensor?.canEnrol) {
    const hint = sensor && "Enrol fingers with the maker's own tool first.";
    throw new DeskError('no-sensor', `${counted(fingers, 'finger')} cannot be enrolled on this token from here`, hint);
  }
  if (sensor?.enrolled) {
    ui.note("Fingers already on this token stay valid. If any is someone else's, reset the token first.");
  }
  return fingers;
}

async function confirmErasing(ui: DeskUi, { wallet, problem }: OpenToken, info: TokenInfo): Promise<void> {
  if (wallet) {
    const losses = [wallet.policy && 'policy', wallet.appointment && 'appointment'];
    const also = losses.filter(Boolean).map((loss) => `, and their ${loss}`);
    await requireConfirmation(ui, `This destroys ${wallet.user}'s key ${keyId(wallet.key)}${also.join('')}.`);
  } else if (problem || info.hasKey) {
    await requireConfirmation(ui, 'This token has a PULSE key whose holder cannot be read. Enrolling destroys it.');
  }
}

export const askPin = (ui: DeskUi): Promise<string> => requireSecret(ui, { kind: 'pin', name: "token's PIN" });

async function setFirstPin(ui: DeskUi, token: Token, minLength: number): Promise<string> {
  const name = `token's new PIN (at least ${minLength} characters)`;
  const pin = await requireSecret(ui, { kind: 'pin', name, isNew: true });
  await token.setPin(pin, { signal: ui.signal });
  ui.note('The PIN is set');
  return pin;
}

export async function enrolFingers(ui: DeskUi, token: Token, user: string, pin: string, count: number): Promise<void> {
  for (let finger = 1; finger <= count; finger++) {
    const purpose = count > 1 ? `with finger ${finger} of ${count}` : 'with the finger to enrol';
    await token.enrolFinger({ ...atSensor(ui, user, purpose), pin });
  }
}
