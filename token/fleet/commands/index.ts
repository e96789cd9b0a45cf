import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { type Define, group, SIGNING } from '../../desk/commands/frame.js';
import { revocationResult } from '../../desk/commands/results.js';
import { repeatRevocations } from '../../desk/revoke.js';
import { listCommand, statusCommand } from './inspect.js';
import { publishCommand, type PublishOptions } from './publish.js';

const SCHEMA = new URL('../../../../token/fleet/pulse.ldif', import.meta.url);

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
    fleet
      .command('heartbeat')
      .description('sign your revocation list again as the newest, which shows that the directory is not stale'),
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
