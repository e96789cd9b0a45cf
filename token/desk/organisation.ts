/** Founding an organisation, joining it, and signing its site file. */
import { existsSync } from 'node:fs';
import {
  compileSite,
  compileSiteRules,
  type Loaded,
  type PublicKey,
  type Signer,
  signSite,
  type SiteDocument,
  TrustError,
  verifySiteFile,
} from '../../policy-schema/index.js';
import { checkWritable, writePrivate } from '../files/index.js';
import { type EnrolOptions, makeKey } from './enrol.js';
import { DeskError } from './errors.js';
import type { Desk } from './folder.js';
import { policiesStoppedBy } from './lookup.js';
import { createRootKey } from './root-key.js';
import type { DeskSession } from './session.js';
import { findSignatory, type SignerChoice } from './signatory.js';
import { type DeskUi, requireConfirmation, requireSecret } from './ui.js';

/** The name in the wallet of a token that holds the root key. */
const ROOT_HOLDER = 'root-key';
const SHORTEST_PASSPHRASE = 12;

/** `name` is what messages call it. */
export type DraftSite = Pick<Loaded<SiteDocument>, 'document'> & Partial<Loaded<SiteDocument>> & { name: string };

/** Where to make the root key: on a new token, or in an encrypted file, by default in the desk folder. */
export type RootKeyPlace = { readonly token: EnrolOptions } | { readonly file?: string };

/** Compiling finds the faults that the schema cannot. Any home folder will do for that. */
function checkedSite({ document, source }: DraftSite): SiteDocument {
  compileSiteRules(compileSite(document, { source }), '/home/anyone');
  return document;
}

/** Nothing is written until `save`. */
export async function newRootInFile(
  ui: DeskUi,
  file: string,
  kind: 'passphrase' | 'new-passphrase',
): Promise<{ signer: Signer; save: () => void }> {
  if (existsSync(file)) throw new DeskError('file', `${file} exists already`, 'Move it away, or name another file.');
  checkWritable(file);
  const passphrase = await requireSecret(ui, { kind, name: "root key's new passphrase", isNew: true });
  if ([...passphrase].length < SHORTEST_PASSPHRASE) {
    throw new DeskError('bad-secret', `the passphrase must have at least ${SHORTEST_PASSPHRASE} characters`);
  }
  const { pem, signer } = createRootKey(passphrase);
  function save(): void {
    writePrivate(file, pem);
    ui.note(`The root key is in ${file}. Keep a copy offline: it takes this key to replace it.`);
  }
  return { signer, save };
}

async function makeRootInFile(ui: DeskUi, file: string): Promise<Signer> {
  const { signer, save } = await newRootInFile(ui, file, 'passphrase');
  save();
  return signer;
}

async function makeRootOnToken(session: DeskSession, site: SiteDocument, options: EnrolOptions): Promise<Signer> {
  const { held } = await makeKey(session, ROOT_HOLDER, site, options);
  session.ui.note('The root key is on the token, and cannot be copied. Lock it away: it takes this key to replace it.');
  if (!site.tokens?.['recovery-key']) {
    session.ui.note('It cannot recover keyrings. Make a key for that with `pulse-token keyring new-key`.');
  }
  return held.signer('to sign the site file');
}

export async function foundOrganisation(
  session: DeskSession,
  draft: DraftSite,
  place: RootKeyPlace = {},
): Promise<void> {
  const { desk, ui } = session;
  const site = checkedSite(draft);
  desk.createFolder();
  const root = await ('token' in place
    ? makeRootOnToken(session, site, place.token)
    : makeRootInFile(ui, place.file ?? desk.path('root.key')));
  desk.establish(root.key, await signSite(site, root), false);
}

export function joinOrganisation(desk: Desk, root: PublicKey, signedSite: Uint8Array): void {
  verifySiteFile(signedSite, root);
  desk.createFolder();
  desk.establish(root, signedSite, true);
}

/** Only the root signs a site file. If it would invalidate anyone's policy, the person must confirm. */
export async function signNewSite(session: DeskSession, draft: DraftSite, signer?: SignerChoice): Promise<void> {
  const { desk, ui } = session;
  const [site, current] = [checkedSite(draft), desk.trust.site];
  if (site.organisation !== current.organisation) {
    throw new TrustError(
      'wrong-organisation',
      `${draft.name} is for ${site.organisation}, not ${current.organisation}`,
    );
  }
  if (site.serial <= current.serial) {
    const message = `${draft.name} has serial ${site.serial}, and ${current.serial} is signed already`;
    throw new TrustError('superseded', message, { hint: `Raise it to ${current.serial + 1}.` });
  }
  const lockedOut = policiesStoppedBy(desk, { ...desk.trust, site });
  for (const line of lockedOut) ui.note(line);
  if (lockedOut.length > 0) await requireConfirmation(ui, 'Under this site file, the users above cannot log in.');
  const root = await findSignatory(session, { ...signer, asRoot: true });
  const handovers = desk.trust.handovers?.map(({ bytes }) => bytes);
  desk.replaceSite(await signSite(site, root, handovers), false);
}
