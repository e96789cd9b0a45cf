/** What the site's `dual-control` asks a second officer's signature for. */
import { accessWithin, filesOutside } from '../analysis/reach.js';
import type { PolicyDocument, SiteDocument } from '../language/documents.js';
import { APPOINTMENTS } from '../language/vocabulary.js';
import { linksOf, type Signers } from './chain.js';
import { TrustError } from './error.js';

export type DualControl = Pick<SiteDocument, 'dual-control'>;

const listedTargets = (site: DualControl): string[] =>
  site['dual-control']?.filter((name) => name !== APPOINTMENTS) ?? [];

/** In words, what the policy grants that no officer may grant alone. */
export function accessUnderDualControl(policy: PolicyDocument, site: SiteDocument): string[] {
  return accessWithin(policy, listedTargets(site), site);
}

export function checkOneOfficerSuffices(policy: PolicyDocument, site: SiteDocument): void {
  const [access] = accessUnderDualControl(policy, site);
  if (access) throw new TrustError('second-signature', `it takes two officers to let anyone ${access}`);
}

/** What holds a singly signed policy out of the listed resources where a link on the workstation leads into one. */
export function ceilingForOneOfficer(site: SiteDocument): PolicyDocument | undefined {
  return filesOutside(listedTargets(site), site);
}

export function checkDeputiesApproved(signers: Signers, site: DualControl): void {
  if (!site['dual-control']?.includes(APPOINTMENTS)) return;
  const alone = linksOf(signers).find(({ claims, above }) => above.length > 0 && !claims.approval);
  if (alone) throw new TrustError('second-signature', `it takes two officers to appoint ${alone.claims.officer}`);
}
