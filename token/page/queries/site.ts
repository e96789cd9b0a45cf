/** The organisation, and the parts from which the browser's form makes a site file. */
import { Type } from '@sinclair/typebox';
import {
  compileSite,
  compileSiteRules,
  currentRoot,
  formatDocument,
  keyId,
  PolicyError,
  publicKeyPem,
  readSite,
  signerName,
  type SiteDocument,
  validateSite,
} from '../../../policy-schema/index.js';
import { readCertificates } from '../../desk/index.js';
import { isLdap } from '../../fleet/index.js';
import { contentOf, download, Field, query } from '../endpoint.js';
import { shownKeyId } from '../reviews.js';

const blankSite = (): SiteDocument => ({
  version: 1,
  organisation: '',
  serial: 1,
  timezone: new Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC',
  mode: 'compatible',
  governed: { groups: ['token-users'] },
  zones: { intranet: ['10.0.0.0/8'] },
  always: [{ allow: ['connect'], to: ['intranet'], ports: [53] }],
  'without-token': [{ allow: ['connect'], to: ['loopback'] }],
});

/** What the form starts from. */
export const draftSite = query({}, ({ desk, practice }): SiteDocument => {
  return desk.exists ? { ...desk.trust.site, serial: desk.trust.site.serial + 1 } : (practice?.site ?? blankSite());
});

export const openSite = query(
  { file: Field.file },
  (_context, { file }) => readSite(contentOf(file), file.name).document,
);

/** Each problem comes with the key at the top of the file that it is under. */
export const checkSite = query({ site: Type.Unknown() }, (_context, { site }) => {
  try {
    compileSiteRules(compileSite(validateSite(site)), '/home/anyone');
    return [];
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    return error.problems.map(({ path, message, hint }) => ({ key: `${path[0]}`, message, hint }));
  }
});

export const readMaker = query({ file: Field.file }, (_context, { file }) => {
  const certificates = readCertificates(contentOf(file), file.name);
  const subject = (field: string): string | undefined =>
    new RegExp(`^${field}=(.*)`, 'm').exec(certificates[0].subject ?? '')?.[1];
  const name = /[a-z][a-z0-9]*/.exec((subject('O') ?? subject('CN') ?? '').toLowerCase())?.[0] ?? 'maker';
  return { name, pem: certificates.join('') };
});

export const organisation = query({}, ({ desk }) => {
  const { root, site, revocations } = desk.trust;
  const { keys, threshold } = currentRoot(desk.trust);
  return {
    site,
    folder: desk.folder,
    foundingKey: shownKeyId(keyId(root)),
    root: { keys: keys.length, threshold },
    servers: site.directory?.urls.filter(isLdap) ?? [],
    files: [
      download('root.pem', publicKeyPem(root)),
      download('site.signed', desk.signedSite()),
      download('site.yaml', formatDocument(site)),
    ],
    lists: revocations.map((list) => ({
      signer: signerName(list.chain),
      file: download(`${desk.nameOfList(list)}.signed`, list.bytes),
    })),
  };
});
