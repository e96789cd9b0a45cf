import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import {
  checkServers,
  type DeskSession,
  listDirectory,
  type PublishOptions,
  publishToDirectory,
  signHeartbeat,
} from '../desk/index.js';
import { readSignedFile } from '../files/index.js';
import type { ObjectSummary } from '../fleet/index.js';
import { type DefineCommand, group } from './define.js';
import { type SharedFlags, signerChoice, SIGNING } from './options.js';
import { type CommandOutput, revocationOutput } from './output.js';

const SCHEMA = new URL('../../../token/fleet/pulse.ldif', import.meta.url);

const cells = ({ type, subject, serial }: ObjectSummary): string[] => [type, subject, `serial ${serial}`];

async function publish(
  session: DeskSession,
  flags: SharedFlags & PublishOptions,
  files: string[],
): Promise<CommandOutput> {
  const { results, complete } = await publishToDirectory(session, files.map(readSignedFile), flags);
  const changed = results.filter(({ outcome }) => outcome !== 'unchanged');
  return { json: results, rows: changed.map((one) => [...cells(one), one.outcome]), failed: !complete };
}

async function list(session: DeskSession, { from }: { from?: string }): Promise<CommandOutput> {
  const json = await listDirectory(session, from);
  const rows = json.map((one) => (one.problem ? [one.name, '', '', one.problem] : cells(one as ObjectSummary)));
  return { json, rows: rows.sort(), failed: json.some(({ problem }) => problem) };
}

async function status(session: DeskSession): Promise<CommandOutput> {
  const json = await checkServers(session);
  const rows = json.map(({ url, problem }) => [url, problem ?? 'current']);
  return { json, rows, failed: json.some(({ current }) => !current) };
}

export function registerFleetCommands(program: Command, define: DefineCommand): void {
  const fleet = group(program, 'fleet', 'publish to the directory that workstations follow', 'publish --to /srv/pulse');
  define(
    fleet
      .command('publish')
      .description("publish signed files or, with none, the desk's site file, revocation lists and latest policies")
      .argument('[files...]', 'signed site files, policies and revocation lists'),
    ['publishing', 'desk', 'json'],
    'fleet publish --bind-dn cn=desk,dc=bank,dc=example',
    publish,
  );
  define(
    fleet
      .command('list')
      .description('verify and show everything that is published')
      .option('--from <place>', "an LDAP URL or a folder (default: the site's LDAP servers)"),
    ['desk', 'json'],
    'fleet list',
    list,
  );
  define(
    fleet.command('status').description("ask each of the site's servers what a workstation would, and compare them"),
    ['desk', 'json'],
    'fleet status',
    status,
  );
  define(
    fleet
      .command('heartbeat')
      .description('sign your revocation list again as the newest, which shows that the directory is not stale'),
    SIGNING,
    'fleet heartbeat',
    async (session, flags) => revocationOutput(session, await signHeartbeat(session, signerChoice(flags))),
  );
  fleet
    .command('schema')
    .description('print the OpenLDAP schema')
    .addHelpText('after', '\nExample:\n  pulse-token fleet schema | sudo ldapadd -Y EXTERNAL -H ldapi:///')
    .action(() => void process.stdout.write(readFileSync(SCHEMA)));
}
