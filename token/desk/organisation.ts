/** Founding an organisation, joining it, and signing its site file. */
import { existsSync } from 'node:fs';
import {
  compileSite,
  compileSiteRules,
  readSiteFile,
  type Signer,
  signSite,
  type SiteDocument,
  TrustError,
  verifyPolicy,
  verifySite,
} from '../../policy-schema/index.js';
import { rootSignatory } from './authority.js';
import { enrol, type EnrolOptions } from './enrol.js';
import { attempt, DeskError } from './errors.js';
import { checkWritable, readPublicKey, readSigned, writePrivate } from './files.js';
import { policiesInForce } from './history.js';
import { createRootKey } from './root-key.js';
import type { Sitting } from './sitting.js';

/** The name in the wallet of a token that holds the root key. */
const ROOT_HOLDER = 'root-key';
const SHORTEST_PASSPHRASE = 12;

function readSite(file: string): SiteDocument {
  const { document, source } = readSiteFile(file);
  compileSiteRules(compileSite(document, { source }), '/home/anyone');
  return document;
}

async function rootInFile(sitting: Sitting): Promise<Signer> {
  const file = sitting.settings.rootKey ?? sitting.desk.path('root.key');
  if (existsSync(file)) throw new DeskError('file', `${file} exists already`, 'Move it away, or give --root-key.');
  checkWritable(file);
  const passphrase = await sitting.newSecret("root key's new passphrase", sitting.settings.passphraseFile);
  if ([...passphrase].length < SHORTEST_PASSPHRASE) {
    throw new DeskError('bad-secret', `the passphrase must have at least ${SHORTEST_PASSPHRASE} characters`);
  }
  const { pem, signer } = createRootKey(passphrase);
  writePrivate(file, pem);
  sitting.terminal.say(`The root key is in ${file}. Keep a copy offline: nothing can replace it.`);
  return signer;
}

async function rootOnToken(sitting: Sitting, site: SiteDocument, options: EnrolOptions): Promise<Signer> {
  const { holder } = await enrol(sitting, ROOT_HOLDER, site, options);
  await holder.write({});
  sitting.terminal.say('The root key is on the token, and cannot be copied. Lock it away: nothing can replace it.');
  return holder.signer('to sign the site file');
}

export async function found(
  sitting: Sitting,
  file: string,
  options: EnrolOptions & { onToken?: boolean },
): Promise<void> {
  const site = readSite(file);
  sitting.desk.prepare();
  const root = await (options.onToken ? rootOnToken(sitting, site, options) : rootInFile(sitting));
  sitting.desk.establish(root.key, await signSite(site, root), false);
}

export function joinOrganisation({ desk }: Sitting, rootFile: string, siteFile: string): void {
  const root = readPublicKey(rootFile);
  const signed = readSigned(siteFile);
  verifySite(signed, root);
  desk.prepare();
  desk.establish(root, signed, true);
}

export async function signNewSite(sitting: Sitting, file: string): Promise<void> {
  const { desk, terminal } = sitting;
  const [site, current] = [readSite(file), desk.trust.site];
  if (site.organisation !== current.organisation) {
    throw new TrustError('wrong-organisation', `${file} is for ${site.organisation}, not ${current.organisation}`);
  }
  if (site.serial <= current.serial) {
    const hint = `Raise it to ${current.serial + 1}.`;
    throw new TrustError('superseded', `${file} has serial ${site.serial}, and ${current.serial} is signed already`, {
      hint,
    });
  }
  const broken = policiesInForce(desk).flatMap(({ user, bytes }) => {
    const result = attempt(() => verifyPolicy(bytes, { ...desk.trust, site }));
    return result instanceof TrustError ? [`${user}: ${result.message}`] : [];
  });
  for (const line of broken) terminal.say(line);
  if (broken.length > 0) await sitting.confirm('Under this site file, the users above cannot log in.');
  desk.replaceSite(await signSite(site, await rootSignatory(sitting)), false);
}
