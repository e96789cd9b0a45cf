/** Making a new token someone's: a PIN, fingers, and a key that is made on it and never leaves. */
import { UsageError } from '../../common/index.js';
import { type Attestation, keyId, type PublicKey, type SiteDocument, toPublicKey } from '../../policy-schema/index.js';
import type { Application, TokenInfo } from '../device/index.js';
import { checkAttestation } from './attestation.js';
import { checkSensor } from './authority.js';
import { choose, type Open } from './choose.js';
import { DeskError } from './errors.js';
import { readSecret } from './files.js';
import { Holder, showProgress } from './holder.js';
import { count } from './terminal.js';
import type { Attached, Sitting } from './sitting.js';

export interface EnrolOptions {
  fingers?: number;
  application?: Application;
  managementKeyFile?: string;
  unattested?: boolean;
}

export interface Enrolment {
  readonly holder: Holder;
  readonly application: Application;
  readonly attestation: Attestation;
  readonly maker?: string;
}

/** The site has the last word: `--unattested` is for one that lists no makers, and cannot overrule one that does. */
export function needsAttestation(site: SiteDocument, { unattested }: EnrolOptions): boolean {
  const hasMakers = Object.keys(site.tokens?.makers ?? {}).length > 0;
  if (hasMakers && unattested) {
    throw new DeskError('not-permitted', `${site.organisation} lists its token makers, so --unattested is not allowed`);
  }
  if (!hasMakers && !unattested) {
    const hint = "List the maker's root under tokens.makers in the site file, or give --unattested.";
    throw new DeskError('untrusted-maker', `${site.organisation} trusts no token maker yet`, hint);
  }
  return hasMakers;
}

export const attest = (site: SiteDocument, evidence: Attestation, key: PublicKey): Promise<string> =>
  checkAttestation(evidence, key, site.tokens?.makers ?? {});

function readManagementKey(file: string | undefined): Uint8Array | undefined {
  const text = file && readSecret(file).replace(/[\s:]/g, '');
  if (text === undefined) return undefined;
  if (!/^([0-9a-f]{16}){2,4}$/i.test(text)) throw new UsageError(`${file} must hold 16, 24 or 32 bytes in hex`);
  return Buffer.from(text, 'hex');
}

async function confirmErasing(sitting: Sitting, { wallet, problem }: Open, info: TokenInfo): Promise<void> {
  if (wallet && wallet.key === sitting.anyTrust()?.root) {
    throw new DeskError('not-permitted', "this token holds the organisation's root key, which enrolling would destroy");
  }
  if (wallet) {
    const losses = [wallet.policy && 'policy', wallet.appointment && 'appointment'];
    const also = losses.filter(Boolean).map((loss) => `, and their ${loss}`);
    await sitting.confirm(`This destroys ${wallet.user}'s key ${keyId(wallet.key)}${also.join('')}.`);
  } else if (problem || info.hasKey) {
    await sitting.confirm("This token has a PULSE key that is not readably anyone's. Enrolling destroys it.");
  }
}

async function settlePin(sitting: Sitting, { token }: Open, { pin }: TokenInfo): Promise<string> {
  const { pinFile } = sitting.settings;
  if (pin.set) return sitting.secret("token's PIN", pinFile);
  const chosen = await sitting.newSecret(`token's new PIN (at least ${pin.minLength} characters)`, pinFile);
  await token.setPin(chosen, sitting.wait);
  sitting.terminal.say('The PIN is set');
  return chosen;
}

export async function enrolFingers(
  sitting: Sitting,
  { token }: Open,
  user: string,
  pin: string,
  fingers: number,
): Promise<void> {
  for (let finger = 1; finger <= fingers; finger++) {
    const purpose = fingers > 1 ? `with finger ${finger} of ${fingers}` : 'with the finger to enrol';
    await token.enrolFinger({ ...sitting.wait, pin, onProgress: showProgress(sitting, user, purpose) });
  }
}

function fingersToEnrol(sitting: Sitting, { sensor }: TokenInfo, wanted: number | undefined): number {
  const fingers = wanted ?? (sensor && !sensor.enrolled ? 1 : 0);
  if (fingers > 0 && !sensor?.canEnrol) {
    const hint = sensor && "Enrol fingers with the maker's own tool first.";
    throw new DeskError('no-sensor', `${count(fingers, 'finger')} cannot be enrolled on this token from here`, hint);
  }
  if (sensor?.enrolled) {
    sitting.terminal.say("Fingers already on this token stay valid. If any is someone else's, reset the token first.");
  }
  return fingers;
}

/**
 * The wallet is written last, so an enrolment that is cut short, or whose attestation fails, leaves a token that
 * is nobody's. With no `site`, the attestation is left for whoever receives the request.
 */
export async function enrol(
  sitting: Sitting,
  user: string,
  site: SiteDocument | undefined,
  options: EnrolOptions,
): Promise<Enrolment> {
  const attested = site && needsAttestation(site, options) ? site : undefined;
  const managementKey = readManagementKey(options.managementKeyFile);
  const all = await sitting.attached(sitting.settings.device);
  const fits = ({ wallet }: Attached): boolean => !wallet || all.length === 1;
  const found = await choose(sitting, {
    what: 'a new token',
    option: '--device',
    named: sitting.settings.device,
    fits,
  });
  const info = await found.token.info(sitting.wait);
  if (site) checkSensor(info, site);
  const fingers = fingersToEnrol(sitting, info, options.fingers);
  await confirmErasing(sitting, found, info);

  const pin = await settlePin(sitting, found, info);
  await enrolFingers(sitting, found, user, pin, fingers);
  const onProgress = showProgress(sitting, user, 'to make the key');
  const request = { ...sitting.wait, onProgress, pin, label: user, application: options.application, managementKey };
  const { application, publicKey, attestation } = await found.token.createKey(request);
  const key = toPublicKey(publicKey);
  const maker = attested && (await attest(attested, attestation, key));

  // A PIV attestation holds no challenge, so only a fresh signature ties it to this token. It also tries the finger.
  const holder = new Holder(sitting, { ...found, wallet: { user, key } }, { pin });
  await holder.prove('to try the new key');
  return { holder, application, attestation, maker };
}
