import { PulseError, UsageError } from '../../../common/index.js';
import { type Trust, TrustError, verifyPolicy, verifySite } from '../../../policy-schema/index.js';
import type { Result } from '../../desk/commands/frame.js';
import { attempt } from '../../desk/errors.js';
import { readInput, readSecret, readSigned } from '../../desk/files.js';
import { policiesInForce } from '../../desk/history.js';
import type { Sitting } from '../../desk/sitting.js';
import { strandedWarning } from '../../desk/stranded.js';
import { FleetError } from '../errors.js';
import type { Account } from '../ldap.js';
import { publish, type Published, type Verified, verifyObject } from '../publish.js';
import { atFirst, cells, isLdap, placesOf, trustOf } from './places.js';

export interface PublishOptions {
  to?: string;
  bindDn?: string;
  passwordFile?: string;
}

export async function publishCommand(sitting: Sitting, options: PublishOptions, files: string[]): Promise<Result> {
  const trust = files.length > 0 ? trustOf(sitting) : sitting.desk.trust;
  const objects = files.length > 0 ? fromFiles(sitting, files, trust) : fromDesk(sitting, trust);
  const places = placesOf(trust, options.to, '--to');
  const account = places.some(isLdap) ? await accountOf(sitting, options) : undefined;
  const results = await atFirst(sitting, places, account, (store) => publish(store, objects, trust));

  const count = (outcome: Published['outcome']): number => results.filter((one) => one.outcome === outcome).length;
  sitting.terminal.say(`Published ${count('published')}; ${count('unchanged')} there already.`);
  if (files.length === 0) for (const line of strandedWarning(trust.revocations, trust)) sitting.terminal.say(line);
  const overtaken = results.find(({ outcome }) => outcome === 'overtaken');
  if (overtaken) {
    const message = `${overtaken.subject} has published a later list elsewhere, so workstations would refuse this one`;
    const hint = 'Sign it again with `pulse-token fleet heartbeat` at the desk that made it, and publish that.';
    throw new FleetError('conflict', message, { hint });
  }
  // A desk may well hold an older policy than another desk has published, but a file was named on purpose.
  if (files.length > 0 && count('superseded') > 0) process.exitCode = 1;
  const news = results.filter(({ outcome }) => outcome !== 'unchanged');
  return { json: results, rows: news.map((one) => [...cells(one), one.outcome]) };
}

/** A forged file stops everything. A policy that is genuine but not in force is left out, and holds up nothing else. */
function fromFiles({ terminal }: Sitting, files: string[], trust: Trust): Verified[] {
  const objects = files.map((file) => {
    const bytes = readSigned(file);
    try {
      return verifyObject(bytes, trust);
    } catch (error) {
      throw error instanceof PulseError ? new PulseError(error.code, `${file}: ${error.message}`) : error;
    }
  });
  const sites = objects.filter(({ type }) => type === 'site').map(({ bytes }) => verifySite(bytes, trust.root));
  const site = sites.reduce((newest, other) => (other.serial > newest.serial ? other : newest), trust.site);
  return objects.filter(({ type, bytes }, n) => {
    // A policy that no workstation would take today must not displace one that it would.
    const standing = type === 'policy' && attempt(() => verifyPolicy(bytes, { ...trust, site }));
    if (!(standing instanceof TrustError)) return true;
    terminal.say(`Leaving out ${files[n]}: ${standing.message}`);
    process.exitCode = 1;
    return false;
  });
}

function fromDesk({ desk }: Sitting, trust: Trust): Verified[] {
  const objects = [...trust.revocations, ...policiesInForce(desk)].map(({ bytes }) => bytes);
  return [readInput(desk.path('site.signed')), ...objects].map((bytes) => verifyObject(bytes, trust));
}

async function accountOf({ terminal }: Sitting, { bindDn, passwordFile }: PublishOptions): Promise<Account> {
  if (bindDn === undefined) throw new UsageError('publishing to LDAP needs --bind-dn');
  const password =
    passwordFile === undefined
      ? await terminal.ask(`Password of ${bindDn}: `, { hidden: true })
      : readSecret(passwordFile);
  // LDAP would take an empty password for an anonymous bind.
  if (!password) throw new FleetError('denied', `no password was given for ${bindDn}`);
  return { dn: bindDn, password };
}
