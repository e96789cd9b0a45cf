/**
 * Enrolling a token: setting its PIN, enrolling fingers, and making a key on it that never leaves it. All that can be
 * checked is checked before the first change, and the old key stays in force until the new one has signed.
 */
import {
  type Attestation,
  currentRoot,
  packWallet,
  type SiteDocument,
  toPublicKey,
  type Wallet,
} from '../../policy-schema/index.js';
import type { Application, KeyRequest, PukOutcome } from '../device/index.js';
import type { AttachedToken, OpenToken } from './attached.js';
import { checkAttestation } from './attestation.js';
import { DeskError } from './errors.js';
import { fingersToEnrol, formerFingers } from './fingers.js';
import { HeldToken } from './held-token.js';
import { listedMakers, type Makers, requiredMakers } from './makers.js';
import { prepare } from './prepare.js';
import { enrolFinger, undo } from './provisional.js';
import type { DeskSession } from './session.js';
import { checkSensor } from './signatory.js';
import { type PolicyRequest, signRequestOn } from './transfer.js';

export interface EnrolOptions {
  /** The token's serial number, device id or holder. */
  readonly device?: string;
  readonly fingers?: number;
  readonly application?: Application;
  /** The PUK to replace, on a card that cannot say whether it has the factory's. */
  readonly puk?: string;
  readonly unattested?: boolean;
}

interface NewHolderKey {
  readonly held: HeldToken;
  readonly application: Application;
  readonly attestation: Attestation;
  readonly maker?: string;
}

const PUK_WARNINGS: Partial<Record<PukOutcome, string>> = {
  unknown:
    "This card cannot say whether its PUK is still the factory's, with which anyone could give it a new PIN. " +
    "If it is, change it with the maker's tool, or enrol again with --puk-file.",
  wrong: "The PUK that was given is not this card's, so the card keeps the one that it has.",
};

/** Enrols a token at the desk, which checks the maker's attestation and records the key. */
export async function enrol(session: DeskSession, user: string, options: EnrolOptions = {}): Promise<Wallet> {
  return (await enrolAtDesk(session, user, options)).attached.wallet;
}

/** The same, for an operation that goes on to use the token. */
export async function enrolAtDesk(
  session: DeskSession,
  user: string,
  options: EnrolOptions,
  loaner?: true,
): Promise<HeldToken> {
  const { desk, ui } = session;
  const record = ({ held, application, maker }: NewHolderKey): void => {
    const { wallet, device } = held.attached;
    desk.records.add({ kind: 'enrolment', user, key: wallet.key, application, device: device.serial, maker, loaner });
  };
  const { held, maker } = await makeKey(session, user, desk.trust.site, options, record);
  ui.note(maker ? `${maker} attests that the key was made on the token` : "The maker's attestation was not checked");
  return held;
}

/** Enrols a token away from the desk. The request carries the attestation, for the officer to check. */
export async function enrolRemotely(
  session: DeskSession,
  user: string,
  options: EnrolOptions = {},
): Promise<PolicyRequest> {
  const { held, attestation } = await makeKey(session, user, undefined, options);
  return signRequestOn(held, session.ui.signal, attestation);
}

/** Without a `site`, the officer checks the attestation later. `onProven` is called just before the key is in force. */
export async function makeKey(
  session: DeskSession,
  user: string,
  site: SiteDocument | undefined,
  options: EnrolOptions,
  onProven?: (key: NewHolderKey) => void,
): Promise<NewHolderKey> {
  const { desk, tokens, ui } = session;
  const siteMakers = site && requiredMakers(site, options.unattested);
  const isAlone = (await tokens.list(options.device)).length === 1;
  const fits = ({ wallet }: AttachedToken): boolean => !wallet || isAlone;
  const found = await tokens.choose({ what: 'a new token', named: options.device, fits });
  const { token } = found;
  const target = await token.info({ signal: ui.signal, application: options.application });
  if (site) checkSensor(target, site);
  const trust = found.wallet && desk.anyTrust();
  if (trust && currentRoot(trust).keys.some((key) => key === found.wallet?.key)) {
    throw new DeskError('not-permitted', "this token holds the organisation's root key, which enrolling would destroy");
  }
  const changesHands = found.wallet ? found.wallet.user !== user : target.hasKey;
  const fingerCount = fingersToEnrol(ui, target, options.fingers, changesHands);
  // Away from the desk, a working key is not given up for one that this machine knows the officer would refuse.
  const makers = site ? siteMakers : listedMakers(trust?.site);
  const request = await prepare(session, found, target, user, makers, options.puk);

  const former = await formerFingers(ui, token, request.pin, changesHands && target.sensor?.enrolled === true);
  const fingers: Uint8Array[] = [];
  let proven: NewHolderKey;
  try {
    while (fingers.length < fingerCount) {
      const purpose = fingerCount > 1 ? `with finger ${fingers.length + 1} of ${fingerCount}` : undefined;
      fingers.push(await former.makingRoom(() => enrolFinger(ui, token, user, request.pin, purpose)));
    }
    proven = await makeAndProve(session, found, user, request, makers);
    await former.remove();
    onProven?.(proven);
  } catch (error) {
    await undo(ui, token, request, fingers);
    throw error;
  }
  const { puk } = await token.commitKey(packWallet(proven.held.attached.wallet), request);
  const warning = puk && PUK_WARNINGS[puk];
  if (warning) ui.note(warning);
  return proven;
}

async function makeAndProve(
  session: DeskSession,
  found: OpenToken,
  user: string,
  request: KeyRequest,
  makers: Makers | undefined,
): Promise<NewHolderKey> {
  const { application, attestation, publicKey } = await found.token.createKey({ ...request, provisional: true });
  const key = toPublicKey(publicKey);
  const maker = makers && (await checkAttestation(attestation, key, makers));
  // A PIV attestation has no challenge, so only a fresh signature ties it to this token. Signing also tests the finger.
  const held = new HeldToken(session, { ...found, wallet: { user, key } }, 'pin', request.pin);
  await held.checkRoom({});
  await held.provePossession('to try the new key');
  return { held, application, attestation, maker };
}
