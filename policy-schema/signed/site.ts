/** The signed site file. It carries every handover, so one file brings a workstation up to date however many it missed. */
import type { SiteDocument } from '../language/documents.js';
import { SITE } from './claims.js';
import { siteDocument } from './documents.js';
import { unseal } from './envelope.js';
import { checkSerial, TrustError } from './error.js';
import type { PublicKey } from './keys.js';
import { type Handover, verifyHandovers, verifySignedByRoot } from './root.js';

/** With revocation lists, this is a `Trust`. */
export interface VerifiedSite {
  readonly root: PublicKey;
  readonly handovers: readonly Handover[];
  readonly site: SiteDocument;
}

/** `root` is the pinned key. Compare the result with the site that is held: by `hasLaterRoot`, and then by serial. */
export function verifySiteFile(bytes: Uint8Array, root: PublicKey): VerifiedSite {
  const { envelope, claims } = unseal(SITE, bytes);
  const handovers = verifyHandovers(claims.handovers, root);
  verifySignedByRoot(envelope, { root, handovers }, 'the site file');
  return { root, handovers, site: siteDocument(claims.document) };
}

/** For an organisation that still has its first root. Otherwise it refuses, as the caller would go on trusting that key. */
export function verifySite(bytes: Uint8Array, root: PublicKey, highestSerial = 0): SiteDocument {
  const { site, handovers } = verifySiteFile(bytes, root);
  if (handovers.length > 0) {
    throw new TrustError('unsupported-version', 'the site file has a new root, which only verifySiteFile follows');
  }
  checkSerial(site.serial, highestSerial, 'the site file');
  return site;
}
