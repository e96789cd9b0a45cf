/** Who signs: an officer, with their token, or the root, whose key is in a file or on a token. */
import { existsSync } from 'node:fs';
import { type Chain, type Issuer, type PublicKey, readChain, type SiteDocument } from '../../policy-schema/index.js';
import type { TokenInfo } from '../device/index.js';
import { readInput } from '../files/index.js';
import { type AttachedToken, type OpenToken, requireEnrolled } from './attached.js';
import { DeskError } from './errors.js';
import { HeldToken } from './held-token.js';
import { unlockRootKey } from './root-key.js';
import type { DeskSession } from './session.js';
import { type DeskUi, requireSecret } from './ui.js';

/** By default, the only officer whose token is plugged in signs. */
export interface SignerChoice {
  readonly asRoot?: boolean;
  /** The signing token's serial number, device id or holder. */
  readonly token?: string;
  /** Where the root's key is kept, if not in the desk folder. It implies `asRoot`. */
  readonly rootKeyFile?: string;
}

/** `chain` is read from the appointment without being verified. Preparing an object for signing verifies it. */
export type Signatory = Issuer & { readonly chain: Chain };

export function checkSensor({ sensor }: TokenInfo, site: SiteDocument): void {
  if (!sensor && !site.tokens?.['pin-only']) {
    const hint = 'A site allows such tokens with `tokens: { pin-only: true }`.';
    throw new DeskError('no-sensor', `the token has no fingerprint sensor, which ${site.organisation} requires`, hint);
  }
}

async function tokenSignatory(session: DeskSession, found: OpenToken): Promise<Signatory> {
  const { desk, ui } = session;
  const enrolled = requireEnrolled(found);
  const { root, site } = desk.trust;
  checkSensor(await enrolled.token.info({ signal: ui.signal }), site);
  const appointment = enrolled.wallet.key === root ? undefined : enrolled.wallet.appointment;
  return {
    ...new HeldToken(session, enrolled, 'signer-pin').signer('to sign'),
    appointment,
    chain: readChain(appointment),
  };
}

/** The passphrase is asked for at the moment of signing, after the person has been shown what they sign. */
function fileSignatory(ui: DeskUi, key: PublicKey, file: string): Signatory {
  const pem = readInput(file);
  async function sign(message: Uint8Array): ReturnType<Issuer['sign']> {
    const signer = unlockRootKey(pem, await requireSecret(ui, { kind: 'passphrase', name: "root key's passphrase" }));
    if (signer.key !== key) throw new DeskError('unknown-key', `${file} is the root key of another organisation`);
    return signer.sign(message);
  }
  return { key, sign, chain: [] };
}

/** The recipient's own token is not considered, because nobody may sign for themselves. */
export async function findSignatory(
  session: DeskSession,
  { asRoot, token: named, rootKeyFile }: SignerChoice = {},
  recipient?: AttachedToken,
): Promise<Signatory> {
  const { desk, tokens, ui } = session;
  if (!asRoot && !rootKeyFile) {
    const what = `${recipient?.wallet?.appointment ? 'another' : 'an'} officer's token, or sign with --root`;
    const fits = (found: AttachedToken): boolean => found !== recipient && found.wallet?.appointment !== undefined;
    return tokenSignatory(session, await tokens.choose({ what, named, fits, toSign: true }));
  }
  const { root } = desk.trust;
  const file = rootKeyFile ?? desk.path('root.key');
  if (rootKeyFile || existsSync(file)) return fileSignatory(ui, root, file);
  const what = "the root's token, or give its key file with --root-key";
  const fits = ({ wallet }: AttachedToken): boolean => wallet?.key === root;
  return tokenSignatory(session, await tokens.choose({ what, named, fits, toSign: true }));
}
