/** Founding an organisation, signing its site file, and carrying signed objects between desks. */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import {
  compileSite,
  compileSiteRules,
  readSiteFile,
  signedType,
  type Signer,
  signerName,
  signSite,
  type SiteDocument,
  TrustError,
  verifyAppointment,
  verifyPastPolicy,
  verifyPolicy,
  verifySite,
} from '../../policy-schema/index.js';
import { rootSignatory } from './authority.js';
import { enrol, type EnrolOptions } from './enrol.js';
import { DeskError } from './errors.js';
import { checkWritable, readInput, readPublicKey, writePrivate, writePublic } from './files.js';
import type { Desk } from './folder.js';
import { attempt, holds, newestPolicies } from './history.js';
import { objectOf, toBase64 } from './records.js';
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
  const signed = readInput(siteFile);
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
  const broken = [...newestPolicies(desk)].flatMap(([user, policy]) => {
    const result = attempt(() => verifyPolicy(policy, { ...desk.trust, site }));
    return result instanceof TrustError && holds(() => verifyPolicy(policy, desk.trust))
      ? [`${user}: ${result.message}`]
      : [];
  });
  for (const line of broken) terminal.say(line);
  if (broken.length > 0) await sitting.confirm('Under this site file, the users above cannot log in.');
  desk.replaceSite(await signSite(site, await rootSignatory(sitting)), false);
}

/** Takes what another desk signed, after verifying it. Returns what it was. */
export function importObject(desk: Desk, file: string): string {
  const bytes = readInput(file);
  const object = toBase64(bytes);
  const type = signedType(bytes);
  if (type === 'site') return `site file ${desk.replaceSite(bytes, true).serial}`;
  if (type === 'revocations') {
    const { serial, chain, tokens, policies, officers } = desk.admit(bytes);
    const signer = signerName(chain);
    desk.records.add({ kind: 'revocations', serial, signer, added: { tokens, policies, officers } }, true);
    return `revocation list ${serial} of ${signer}`;
  }
  if (type === 'policy') {
    const { user, serial } = verifyPastPolicy(bytes, desk.trust);
    desk.records.add({ kind: 'policy', user, object }, true);
    return `policy ${serial} of ${user}`;
  }
  const user = verifyAppointment(bytes, desk.trust).at(-1)?.officer ?? '';
  desk.records.add({ kind: 'appointment', user, object }, true);
  return `appointment of ${user}`;
}

/** Writes the site file, the revocation lists, and each policy and appointment that holds today. Returns the paths. */
export function exportObjects(desk: Desk, folder: string): string[] {
  const { trust } = desk;
  const appointments = new Map(desk.records.find('appointment').map((record) => [record.user, objectOf(record)]));
  const current = (
    kind: string,
    objects: Map<string, Uint8Array>,
    verify: (object: Uint8Array) => unknown,
  ): [string, Uint8Array][] =>
    [...objects]
      .filter(([, object]) => holds(() => verify(object)))
      .map(([user, object]) => [`${kind}-${user}`, object]);
  const files: [string, Uint8Array][] = [
    ['site', readInput(desk.path('site.signed'))],
    ...trust.revocations.map((list): [string, Uint8Array] => [desk.nameOfList(list), list.bytes]),
    ...current('policy', newestPolicies(desk), (object) => verifyPolicy(object, trust)),
    ...current('appointment', appointments, (object) => verifyAppointment(object, trust)),
  ];
  mkdirSync(folder, { recursive: true });
  return files.map(([name, object]) => {
    const path = join(folder, `${name}.signed`);
    writePublic(path, object);
    return path;
  });
}
