/** Publishing to the directory that workstations follow. */
import { PulseError, UsageError } from '../../common/index.js';
import {
  hasLaterRoot,
  signedType,
  type Trust,
  TrustError,
  verifyPolicy,
  verifySiteFile,
} from '../../policy-schema/index.js';
import type { SignedFile } from '../files/index.js';
import {
  FleetError,
  isLdap,
  type LdapAccount,
  publish,
  type PublishResult,
  type VerifiedObject,
  verifyObject,
} from '../fleet/index.js';
import { warnOfEntriesAtRisk } from './at-risk.js';
import { atFirstReachable, placesOf } from './directory.js';
import { attempt } from './errors.js';
import type { Desk } from './folder.js';
import { policiesInForce } from './lookup.js';
import type { DeskSession } from './session.js';
import type { DeskUi } from './ui.js';

export interface PublishOptions {
  /** An LDAP URL or a folder. The default is the site's LDAP servers. */
  readonly to?: string;
  readonly bindDn?: string;
}

export interface Publication {
  readonly results: PublishResult[];
  /** False if one of the given files was left out, or the directory has a newer object in its place. */
  readonly complete: boolean;
}

/** Publishes these files or, given none, the desk's site file, revocation lists and policies in force. */
export async function publishToDirectory(
  { desk, ui }: DeskSession,
  files: readonly SignedFile[],
  { to, bindDn }: PublishOptions = {},
): Promise<Publication> {
  const wholeDesk = files.length === 0;
  const trust = wholeDesk ? desk.trust : withLatestRoot(desk.requireAnyTrust(), files);
  const objects = wholeDesk ? objectsOfDesk(desk) : objectsOfFiles(ui, files, trust);
  const places = placesOf(trust.site, to, '--to');
  const byTicket = trust.site.directory?.kind === 'active-directory' && bindDn === undefined;
  const account = places.some(isLdap) && !byTicket ? await askAccount(ui, bindDn) : undefined;
  const results = await atFirstReachable(ui, trust.site, places, account, (store) => publish(store, objects, trust));

  const count = (outcome: PublishResult['outcome']): number => results.filter((one) => one.outcome === outcome).length;
  ui.note(`Published ${count('published')}; ${count('unchanged')} there already.`);
  if (wholeDesk) warnOfEntriesAtRisk(ui, trust.revocations, trust);
  const overtaken = results.find(({ outcome }) => outcome === 'overtaken');
  if (overtaken) {
    const message = `${overtaken.subject} has published a later list elsewhere, so workstations would refuse this one`;
    const hint = 'Sign it again with `pulse-token fleet heartbeat` at the desk that made it, and publish that.';
    throw new FleetError('conflict', message, { hint });
  }
  // It is normal for a desk to have an older policy than another desk has published, so that is no failure.
  return { results, complete: wholeDesk || (objects.length === files.length && count('superseded') === 0) };
}

/** A site file among the files may bring the root that signed the others. */
function withLatestRoot(own: Trust, files: readonly SignedFile[]): Trust {
  let trust = own;
  for (const { bytes } of files.filter((file) => signedType(file.bytes) === 'site')) {
    attempt(() => {
      const verified = verifySiteFile(bytes, own.root);
      if (hasLaterRoot(verified.handovers, trust.handovers)) trust = { ...verified, revocations: own.revocations };
    });
  }
  return trust;
}

/** Throws if any file is forged. A genuine policy that is not in force is left out, and the others go ahead. */
function objectsOfFiles(ui: DeskUi, files: readonly SignedFile[], trust: Trust): VerifiedObject[] {
  const objects = files.map(({ name, bytes }) => {
    try {
      return verifyObject(bytes, trust);
    } catch (error) {
      throw error instanceof PulseError ? new PulseError(error.code, `${name}: ${error.message}`) : error;
    }
  });
  const sites = objects
    .filter(({ type }) => type === 'site')
    .map(({ bytes }) => verifySiteFile(bytes, trust.root).site);
  const site = sites.reduce((newest, other) => (other.serial > newest.serial ? other : newest), trust.site);
  return objects.filter(({ type, bytes }, index) => {
    // A policy that workstations would refuse today must not replace one that they accept.
    const verified = type === 'policy' && attempt(() => verifyPolicy(bytes, { ...trust, site }));
    if (verified instanceof TrustError) ui.note(`Leaving out ${files[index]?.name}: ${verified.message}`);
    return !(verified instanceof TrustError);
  });
}

function objectsOfDesk(desk: Desk): VerifiedObject[] {
  const objects = [...desk.trust.revocations, ...policiesInForce(desk)].map(({ bytes }) => bytes);
  return [desk.signedSite(), ...objects].map((bytes) => verifyObject(bytes, desk.trust));
}

async function askAccount(ui: DeskUi, dn: string | undefined): Promise<LdapAccount> {
  if (dn === undefined) throw new UsageError('publishing to LDAP needs --bind-dn');
  const password = await ui.askSecret({ kind: 'ldap-password', name: `Password of ${dn}` });
  // LDAP would treat an empty password as an anonymous bind.
  if (!password) throw new FleetError('denied', `no password was given for ${dn}`);
  return { dn, password };
}
