/** Who signs: one or two officers, with their tokens, or the root, whose keys are in a file or on tokens. */
import { counted, UsageError } from '../../common/index.js';
import {
  type Chain,
  currentRoot,
  type Issuer,
  type PublicKey,
  readChain,
  type Signer,
  type SiteDocument,
  TrustError,
} from '../../policy-schema/index.js';
import type { TokenInfo } from '../device/index.js';
import { readInput } from '../files/index.js';
import { type AttachedToken, type EnrolledToken, isCalled, type OpenToken, requireEnrolled } from './attached.js';
import { DeskError } from './errors.js';
import { HeldToken } from './held-token.js';
import { checkTakesTouch, requireTouch } from './presence.js';
import { unlockRootKey } from './root-key.js';
import type { DeskSession } from './session.js';
import { requireSecret } from './ui.js';

/** By default, the only officer whose token is plugged in signs. */
export interface SignerChoice {
  readonly asRoot?: boolean;
  /** The signing token's serial number, device id or holder. */
  readonly token?: string;
  /** The same for a second officer. */
  readonly secondToken?: string;
  /** Where the root's key is kept, if not in the desk folder. It implies `asRoot`. */
  readonly rootKeyFile?: string;
}

/** `chain` is read from the appointment without being verified. Preparing an object for signing verifies it. */
export interface Signatory extends Issuer {
  readonly chain: Chain;
  readonly cosigners?: readonly Signatory[];
}

/** Revoking takes one officer, whoever else is present. */
export const alone = (by: Signatory): Signatory => (by.appointment ? { ...by, cosigners: [] } : by);

/** The appointments of the officers who sign. Empty for the root. */
export const ownAppointments = (by: Signatory): Chain =>
  [by, ...(by.cosigners ?? [])].flatMap(({ chain }) => chain.slice(-1));

/** The longest that a policy of these signers may last, in seconds. */
export const longestValidity = (by: Signatory): number =>
  Math.min(...ownAppointments(by).map(({ scope }) => scope.maxValidity));

/** Runs `prepare`, and says what to do if it takes a second officer. */
export function hintingAtSecondSigner<T>(prepare: () => T): T {
  try {
    return prepare();
  } catch (error) {
    if (!(error instanceof TrustError) || error.code !== 'second-signature') throw error;
    const hint =
      "Name another officer's token with --second-signer. If they are elsewhere, use `policy propose` or `officer propose`.";
    throw new TrustError(error.code, error.message, { hint });
  }
}

export function checkSensor({ sensor }: TokenInfo, site: SiteDocument): void {
  if (!sensor && !site.tokens?.['pin-only']) {
    const hint = 'A site allows such tokens with `tokens: { pin-only: true }`.';
    throw new DeskError('no-sensor', `the token has no fingerprint sensor, which ${site.organisation} requires`, hint);
  }
}

async function tokenSignatory(session: DeskSession, found: OpenToken): Promise<Signatory> {
  const { desk, ui } = session;
  const enrolled = requireEnrolled(found);
  const info = await enrolled.token.info({ signal: ui.signal });
  checkSensor(info, desk.trust.site);
  if (session.alwaysTouch) checkTakesTouch(info);
  const { key, appointment: carried } = enrolled.wallet;
  const appointment = currentRoot(desk.trust).keys.includes(key) ? undefined : carried;
  return {
    ...new HeldToken(session, enrolled, 'signer-pin').signer('to sign'),
    appointment,
    chain: readChain(appointment),
  };
}

/** The first of these tokens signs, and the others with it. */
export async function jointSignatory(session: DeskSession, tokens: readonly OpenToken[]): Promise<Signatory> {
  const all: Signatory[] = [];
  for (const found of tokens) all.push(await tokenSignatory(session, found));
  const [first, ...cosigners] = all as [Signatory, ...Signatory[]];
  return { ...first, cosigners };
}

/** The passphrase is asked for at the moment of signing, after the person has been shown what they sign. */
function fileSignatory(session: DeskSession, key: PublicKey, file: string): Signatory {
  const { ui } = session;
  const pem = readInput(file);
  let signer: Signer | undefined;
  async function sign(message: Uint8Array): ReturnType<Issuer['sign']> {
    signer ??= unlockRootKey(pem, await requireSecret(ui, { kind: 'passphrase', name: "root key's passphrase" }));
    if (signer.key !== key) {
      throw new DeskError('unknown-key', `${file} is the root key of another organisation, or one that was replaced`);
    }
    if (session.alwaysTouch) await requireTouch(session, "to sign with the root's key file");
    return signer.sign(message);
  }
  return { key, sign, chain: [] };
}

/** Any of the root's tokens are as good as any others, so those that are named only go first. */
async function rootTokens({ desk, tokens }: DeskSession, choice: SignerChoice): Promise<OpenToken[]> {
  const { keys, threshold } = currentRoot(desk.trust);
  const fits = ({ wallet }: AttachedToken): boolean => keys.some((key) => key === wallet?.key);
  if (threshold === 1) {
    const what = "the root's token, or give its key file with --root-key";
    return [await tokens.choose({ what, named: choice.token, fits, option: '--signer' })];
  }
  const isNamed = (found: AttachedToken): boolean =>
    [choice.token, choice.secondToken].some((name) => name !== undefined && isCalled(found, name));
  const present = (await tokens.list()).filter(fits) as EnrolledToken[];
  const distinct = [...new Map(present.map((found) => [found.wallet.key, found])).values()];
  if (distinct.length >= threshold) {
    return distinct.sort((a, b) => Number(isNamed(b)) - Number(isNamed(a))).slice(0, threshold);
  }
  const message = `plug in ${threshold} of the root's ${counted(keys.length, 'token')}`;
  throw new DeskError('no-token', message, `Plugged in: ${distinct.length} of them.`);
}

async function rootSignatory(session: DeskSession, choice: SignerChoice): Promise<Signatory> {
  const { desk } = session;
  const file = choice.rootKeyFile ?? (desk.hasRootKey ? desk.path('root.key') : undefined);
  if (file === undefined) return jointSignatory(session, await rootTokens(session, choice));
  const [key, ...others] = currentRoot(desk.trust).keys;
  if (!key || others.length > 0) throw new UsageError('the root is on tokens, and has no key file', 'Use --root.');
  return fileSignatory(session, key, file);
}

/** The recipient's own token is not considered, because nobody may sign for themselves. */
export async function findSignatory(
  session: DeskSession,
  choice: SignerChoice = {},
  recipient?: AttachedToken,
): Promise<Signatory> {
  if (choice.asRoot || choice.rootKeyFile) return rootSignatory(session, choice);
  const { tokens } = session;
  const what = `${recipient?.wallet?.appointment ? 'another' : 'an'} officer's token, or sign with --root`;
  const second =
    choice.secondToken === undefined
      ? undefined
      : await tokens.choose({ what, named: choice.secondToken, option: '--second-signer' });
  const fits = ({ device, wallet }: AttachedToken): boolean =>
    wallet?.appointment !== undefined && ![recipient, second].some((other) => other?.device.id === device.id);
  const first = await tokens.choose({ what, named: choice.token, fits, option: '--signer' });
  return jointSignatory(session, second ? [first, second] : [first]);
}
