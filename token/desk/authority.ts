/** Who signs: an officer's token, or the root, whose key is in a file or on a token. */
import { existsSync } from 'node:fs';
import { type Issuer, type Chain, readChain, type SiteDocument } from '../../policy-schema/index.js';
import type { TokenInfo } from '../device/index.js';
import { choose, type Enrolled, enrolled } from './choose.js';
import { DeskError } from './errors.js';
import { readInput } from './files.js';
import { Holder } from './holder.js';
import { unlockRootKey } from './root-key.js';
import type { Attached, Sitting } from './sitting.js';

/** `chain` is as the appointment states it; preparing an object verifies it. */
export type Signatory = Issuer & { readonly chain: Chain };

export function checkSensor({ sensor }: TokenInfo, site: SiteDocument): void {
  if (!sensor && !site.tokens?.['pin-only']) {
    const hint = 'A site allows such tokens with `tokens: { pin-only: true }`.';
    throw new DeskError('no-sensor', `the token has no fingerprint sensor, which ${site.organisation} requires`, hint);
  }
}

async function onToken(sitting: Sitting, held: Enrolled): Promise<Signatory> {
  const { root, site } = sitting.desk.trust;
  checkSensor(await held.token.info(sitting.wait), site);
  const appointment = held.wallet.key === root ? undefined : held.wallet.appointment;
  return { ...new Holder(sitting, held, {}).signer('to sign'), appointment, chain: readChain(appointment) };
}

/** The passphrase is asked for only when there is something to sign, after the officer has seen what. */
export async function rootSignatory(sitting: Sitting): Promise<Signatory> {
  const { desk, settings } = sitting;
  const key = desk.trust.root;
  const file = settings.rootKey ?? desk.path('root.key');
  if (!settings.rootKey && !existsSync(file)) {
    const what = "the root's token, or give its key file with --root-key";
    const fits = ({ wallet }: Attached): boolean => wallet?.key === key;
    return onToken(
      sitting,
      enrolled(await choose(sitting, { what, option: '--signer', named: settings.signer, fits })),
    );
  }
  const pem = readInput(file);
  async function sign(message: Uint8Array): ReturnType<Issuer['sign']> {
    const signer = unlockRootKey(pem, await sitting.secret("root key's passphrase", settings.passphraseFile));
    if (signer.key !== key) throw new DeskError('unknown-key', `${file} is the root key of another organisation`);
    return signer.sign(message);
  }
  return { key, sign, chain: [] };
}

/** The root signs only when asked for. `holder` is passed over, as nobody signs for themselves. */
export async function findSignatory(sitting: Sitting, holder?: Attached): Promise<Signatory> {
  const { root, rootKey, signer: named } = sitting.settings;
  if (root || rootKey) return rootSignatory(sitting);
  const fits = (found: Attached): boolean => found !== holder && found.wallet?.appointment !== undefined;
  const what = `${holder?.wallet?.appointment ? 'another' : 'an'} officer's token, or sign with --root`;
  return onToken(sitting, enrolled(await choose(sitting, { what, option: '--signer', named, fits })));
}
