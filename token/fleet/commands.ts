import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { PulseError, TrustError, UsageError, verifyPolicy, verifySite, type Trust } from '../../policy-schema/index.js';
import { group, SIGNING, type Define, type Result } from '../desk/commands/frame.js';
import { revocationResult } from '../desk/commands/results.js';
import { readInput } from '../desk/files.js';
import { objectOf } from '../desk/records.js';
import { repeatRevocations } from '../desk/revoke.js';
import type { Sitting } from '../desk/sitting.js';
import { FleetError, messageOf } from './errors.js';
import { FolderStore } from './folder.js';
import { INDEX, parseIndex, SITE } from './layout.js';
import type { Account } from './ldap.js';
import { publish, verifyObject, type Published, type Summary, type Verified } from './publish.js';
import { fetchAll, fetchOne, openSource, type Source, type Store } from './source.js';

interface PublishOptions {
  to?: string;
  bindDn?: string;
  passwordFile?: string;
}

type Listed = Partial<Summary> & { name: string; problem?: string };

const SCHEMA = new URL('../../../token/fleet/pulse.ldif', import.meta.url);
const isLdap = (place: string): boolean => /^ldaps?:\/\//.test(place);

export function registerFleetCommands(program: Command, define: Define): void {
  const fleet = group(program, 'fleet', 'publish to the directory that workstations follow', 'publish --to /srv/pulse');
  define<PublishOptions, [string[]]>(
    fleet
      .command('publish')
      .description("publish signed files or, with none, the desk's site file, revocation lists and latest policies")
      .argument('[files...]', 'signed site files, policies and revocation lists')
      .option('--to <place>', "an LDAP URL, or the folder that a web server serves (default: the site's LDAP servers)")
      .option('--bind-dn <dn>', 'the LDAP account that may write')
      .option('--password-file <file>', 'read its password from a file, not the terminal or standard input'),
    ['desk', 'json'],
    'fleet publish --bind-dn cn=desk,dc=bank,dc=example',
    publishCommand,
  );
  define<{ from?: string }>(
    fleet
      .command('list')
      .description('verify and show everything that is published')
      .option('--from <place>', "an LDAP URL or a folder (default: the site's LDAP servers)"),
    ['desk', 'json'],
    'fleet list',
    listCommand,
  );
  define(
    fleet.command('status').description("ask each of the site's servers what a workstation would, and compare them"),
    ['desk', 'json'],
    'fleet status',
    statusCommand,
  );
  define(
    fleet.command('heartbeat').description('sign your revocation list again, to show that the directory is not stale'),
    SIGNING,
    'fleet heartbeat',
    async (sitting) => revocationResult(sitting, await repeatRevocations(sitting)),
  );
  fleet
    .command('schema')
    .description('print the OpenLDAP schema')
    .addHelpText('after', '\nExample:\n  pulse-token fleet schema | sudo ldapadd -Y EXTERNAL -H ldapi:///')
    .action(() => void process.stdout.write(readFileSync(SCHEMA)));
}

async function publishCommand(sitting: Sitting, options: PublishOptions, files: string[]): Promise<Result> {
  const trust = files.length > 0 ? trustOf(sitting) : sitting.desk.trust;
  const objects = files.length > 0 ? fromFiles(sitting, files, trust) : fromDesk(sitting, trust);
  const places = placesOf(trust, options.to, '--to');
  const account = places.some(isLdap) ? await accountOf(sitting, options) : undefined;
  const results = await atFirst(sitting, places, account, (store) => publish(store, objects, trust));

  const count = (outcome: Published['outcome']): number => results.filter((one) => one.outcome === outcome).length;
  sitting.terminal.say(`Published ${count('published')}; ${count('unchanged')} there already.`);
  // A desk may well hold an older policy than another desk has published, but a file was named on purpose.
  if (files.length > 0 && count('superseded') > 0) process.exitCode = 1;
  const news = results.filter(({ outcome }) => outcome !== 'unchanged');
  return { json: results, rows: news.map((one) => [...cells(one), one.outcome]) };
}

async function listCommand(sitting: Sitting, { from }: { from?: string }): Promise<Result> {
  const trust = trustOf(sitting);
  const listed = await atFirst(sitting, placesOf(trust, from, '--from'), undefined, async (store) =>
    survey(store, trust, await store.policyNames()),
  );
  if (listed.some(({ problem }) => problem)) process.exitCode = 1;
  const rows = listed.map((one) => (one.problem ? [one.name, '', '', one.problem] : cells(one as Summary)));
  return { json: listed, rows: rows.sort() };
}

async function statusCommand(sitting: Sitting): Promise<Result> {
  const trust = trustOf(sitting);
  const { directory } = trust.site;
  if (!directory) throw new FleetError('no-directory', 'the site file has no `directory`');
  const servers = await Promise.all(
    directory.urls.map(async (url) => {
      let source: Source | undefined;
      try {
        return { url, held: await survey((source = await openSource(url, directory)), trust, []) };
      } catch (error) {
        return { url, held: [], failure: messageOf(error) };
      } finally {
        source?.close();
      }
    }),
  );
  const everything = [...servers.flatMap(({ held }) => held), ...heldBy(trust)];
  const json = servers.map(({ url, held, failure }) => {
    const isHeld = ({ type, subject, serial = 0 }: Partial<Summary>): boolean =>
      held.some((one) => one.type === type && one.subject === subject && (one.serial ?? 0) >= serial);
    const lacking = everything.find((one) => one.type && !isHeld(one));
    const bad = held.find(({ problem }) => problem);
    const problem =
      failure ??
      (bad && `${bad.name}: ${bad.problem}`) ??
      (lacking && `it lacks ${cells(lacking as Summary).join(' ')}`);
    return { url, current: !problem, problem };
  });
  if (json.some(({ current }) => !current)) process.exitCode = 1;
  return { json, rows: json.map(({ url, problem }) => [url, problem ?? 'current']) };
}

/** Verifies the site file, every revocation list and these policies. */
async function survey(source: Source, trust: Trust, policies: string[]): Promise<Listed[]> {
  const index = await fetchOne(source, INDEX);
  if (!index) throw new FleetError('not-prepared', 'nothing has been published there');
  const listed: Listed[] = [];
  for await (const [name, entry] of fetchAll(source, [
    SITE,
    ...parseIndex(index).map((list) => list.name),
    ...policies,
  ])) {
    try {
      if (!entry) throw new Error('it is missing');
      const { type, subject, serial, name: place } = verifyObject(entry.bytes, trust);
      listed.push(
        place === name ? { name, type, subject, serial } : { name, problem: 'another object is in its place' },
      );
    } catch (error) {
      listed.push({ name, problem: messageOf(error) });
    }
  }
  return listed;
}

const cells = ({ type, subject, serial }: Summary): string[] => [type, subject, `serial ${serial}`];

/** A workstation's trust will do where there is no desk, as on the networked machine that carries a desk's files. */
function trustOf(sitting: Sitting): Trust {
  return sitting.anyTrust() ?? sitting.desk.trust;
}

function heldBy(trust: Trust): Partial<Summary>[] {
  const { organisation, serial } = trust.site;
  return [
    { type: 'site', subject: organisation, serial },
    ...trust.revocations.map(({ bytes }) => verifyObject(bytes, trust)),
  ];
}

/** A forged file stops everything. A policy that is genuine but not in force is left out, and holds up nothing else. */
function fromFiles({ terminal }: Sitting, files: string[], trust: Trust): Verified[] {
  const objects = files.map((file) => {
    const bytes = readInput(file);
    try {
      return verifyObject(bytes, trust);
    } catch (error) {
      throw error instanceof PulseError ? new PulseError(error.code, `${file}: ${error.message}`) : error;
    }
  });
  const sites = objects.filter(({ type }) => type === 'site').map(({ bytes }) => verifySite(bytes, trust.root));
  const site = sites.reduce((newest, other) => (other.serial > newest.serial ? other : newest), trust.site);
  return objects.filter(({ type, bytes }, n) => {
    const reason = type === 'policy' ? whyNotInForce(bytes, { ...trust, site }) : undefined;
    if (reason === undefined) return true;
    terminal.say(`Leaving out ${files[n]}: ${reason}`);
    process.exitCode = 1;
    return false;
  });
}

function fromDesk({ desk }: Sitting, trust: Trust): Verified[] {
  const policies = desk.records.find('policy').map(objectOf);
  const inForce = policies.filter((policy) => whyNotInForce(policy, trust) === undefined);
  const all = [readInput(desk.path('site.signed')), ...trust.revocations.map(({ bytes }) => bytes), ...inForce];
  return all.map((bytes) => verifyObject(bytes, trust));
}

/** A policy that no workstation would take today must not displace one that it would. */
function whyNotInForce(policy: Uint8Array, trust: Trust): string | undefined {
  try {
    verifyPolicy(policy, trust);
    return undefined;
  } catch (error) {
    if (error instanceof TrustError) return error.message;
    throw error;
  }
}

function placesOf({ site }: Trust, given: string | undefined, option: string): string[] {
  if (given !== undefined && !isLdap(given) && given.includes('://')) {
    throw new UsageError(
      `${option} takes an LDAP URL or a folder`,
      'For HTTPS, give the folder that the server serves.',
    );
  }
  const places = given === undefined ? (site.directory?.urls.filter(isLdap) ?? []) : [given];
  if (places.length === 0) throw new UsageError(`the site names no LDAP server, so give ${option}`);
  return places;
}

async function accountOf({ terminal }: Sitting, { bindDn, passwordFile }: PublishOptions): Promise<Account> {
  if (bindDn === undefined) throw new UsageError('publishing to LDAP needs --bind-dn');
  const password =
    passwordFile === undefined
      ? await terminal.ask(`Password of ${bindDn}: `, { hidden: true })
      : readInput(passwordFile)
          .toString()
          .replace(/\r?\n$/, '');
  // LDAP would take an empty password for an anonymous bind.
  if (!password) throw new FleetError('denied', `no password was given for ${bindDn}`);
  return { dn: bindDn, password };
}

/** Tries the places in order, passing over those that are down or read-only. */
async function atFirst<T>(
  sitting: Sitting,
  places: string[],
  account: Account | undefined,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const [place, ...others] = places as [string, ...string[]];
  const { directory = {} } = trustOf(sitting).site;
  const store = isLdap(place)
    ? new (await import('./ldap.js')).LdapStore(place, directory, account)
    : new FolderStore(place);
  sitting.terminal.signal.addEventListener('abort', () => store.close());
  try {
    return await work(store);
  } catch (error) {
    if (sitting.terminal.signal.aborted) throw new FleetError('cancelled', 'cancelled; what was published stays');
    if (!(error instanceof FleetError)) throw error;
    const located = new FleetError(error.code, `${place}: ${error.message}`, { hint: error.hint });
    if (error.code !== 'unreachable' || others.length === 0) throw located;
    sitting.terminal.say(located.message);
  } finally {
    store.close();
  }
  return atFirst(sitting, others, account, work);
}
