import { Command, Option } from 'commander';
import { EVENTS } from '../events.js';
import { SCHEMAS } from '../schema/definitions.js';
import { check } from './check.js';
import { printJson } from './common.js';
import { diff } from './diff.js';
import { explain } from './explain.js';
import { init } from './init.js';
import { show } from './show.js';

const TARGETS = {
  connect: ['host:port', 'a connection to this peer'],
  listen: ['host:port', 'a connection from this peer to this local port'],
  read: ['path', 'reading this file'],
  write: ['path', 'changing this file'],
  exec: ['path', 'running this file'],
  socket: ['family', 'creating a socket'],
  capability: ['name', 'using a capability'],
} as const;

export function createProgram(): Command {
  const program = new Command('pulse-policy')
    .description('Write, check and understand PULSE policies. Needs no token, no daemon and no network.')
    .addHelpText('after', examples('init teller.yaml', 'check teller.yaml --site site.yaml'));
  const command = (usage: string, description: string, ...uses: string[]): Command =>
    program
      .command(usage)
      .description(description)
      .addHelpText('after', examples(...uses));
  const json = (): Option => new Option('--json', 'print JSON');
  const site = (): Option => new Option('--site <file>', 'the site file').env('PULSE_SITE').makeOptionMandatory();

  command(
    'check [policies...]',
    "validate a site file and policies, and run the policies' tests",
    'check teller.yaml --site site.yaml',
    'check --site site.yaml',
  )
    .addOption(site())
    .addOption(json())
    .action(check);

  const explaining = command(
    'explain <policy>',
    'give the verdict on one action, and the rule that decides it',
    'explain teller.yaml --site site.yaml --connect 10.20.0.50:443',
    'explain teller.yaml --site site.yaml --read /srv/finance/ledger.txt --at 2027-03-01T09:00',
  ).addOption(site());
  for (const event of EVENTS) explaining.option(`--${event} <${TARGETS[event][0]}>`, TARGETS[event][1]);
  explaining
    .option('--protocol <name>', 'tcp (the default), udp, icmp or sctp')
    .option('--type <name>', "the socket's type (default: stream)")
    .option('--drive <id>', 'the drive that the file is on: VENDOR:PRODUCT:SERIAL, or removable')
    .option('--program <path>', 'the program that acts (default: one that no rule names)')
    .option('--sha256 <digest>', "the program's digest (default: the one that the rules pin)")
    .option('--started-by <path>', 'a program that it descends from; may be repeated', repeated)
    .option('--at <time>', "an ISO 8601 time, on the site's clock unless it has an offset (default: now)")
    .option('--home <path>', 'what ~ means (default: your own home)')
    .option('--resolve', 'look host names up, as a workstation would')
    .addOption(json())
    .action(explain);

  command(
    'show <policy>',
    'say what a policy grants in plain words, with a chart of its week',
    'show teller.yaml --site site.yaml',
  )
    .addOption(site())
    .addOption(json())
    .action(show);

  command(
    'diff <old> <new>',
    'list the access that a holder would gain and lose',
    'diff teller.yaml manager.yaml --site site.yaml',
  )
    .addOption(site())
    .option('--exit-code', 'exit 1 if anything is gained or lost')
    .addOption(json())
    .action(diff);

  command(
    'init [file]',
    'write a policy or a site file to start from, to standard output if no file is named',
    'init teller.yaml',
    'init --site site.yaml',
  )
    .option('--site', 'write a site file')
    .option('--name <name>', "the policy's or the organisation's name")
    .action(init);

  command(
    'schema',
    'print a JSON Schema, for completion and checking in an editor',
    'schema policy > policy.schema.json',
  )
    .addArgument(program.createArgument('<kind>', 'which schema').choices(Object.keys(SCHEMAS)))
    .action((kind: keyof typeof SCHEMAS) => printJson(SCHEMAS[kind]));

  return program;
}

function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

function examples(...uses: string[]): string {
  return `\nExample${uses.length > 1 ? 's' : ''}:\n${uses.map((use) => `  pulse-policy ${use}`).join('\n')}`;
}
