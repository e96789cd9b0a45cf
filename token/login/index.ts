/** The workstation's commands. Each loads what it needs when it runs, so that the desk's commands start quickly. */
import type { Command } from 'commander';

const example = (text: string): string => `\nExample:\n  ${text}`;

export function registerLoginCommands(program: Command): void {
  program
    .command('serve')
    .description("run the token plug-in, which answers PAM and keeps each login's grant alive")
    .addHelpText('after', example('sudo systemctl start pulse-token'))
    .action(async () => (await import('./serve.js')).serve());

  const trust = program
    .command('trust')
    .description('see or change what this workstation has learnt: serials, revocations and newer policies')
    .addHelpText('after', example('sudo pulse-token trust show'));

  trust
    .command('show')
    .description('show the serials and revocation lists that this workstation holds')
    .option('--json', 'print JSON')
    .addHelpText('after', example('sudo pulse-token trust show --json'))
    .action(async (options) => (await import('./trust.js')).show(options));

  trust
    .command('install')
    .description('take signed revocation lists, site files or policies, and apply them to those who are logged in')
    .argument('<file...>', 'signed files, from any channel')
    .option('--json', 'print JSON')
    .addHelpText('after', example('sudo pulse-token trust install revocations.signed'))
    .action(async (files, options) => (await import('./trust.js')).install(files, options));

  trust
    .command('reset')
    .description('forget some of it, which makes older or revoked policies usable here again')
    .option('--user <name>', "forget one user's highest serial and kept policy")
    .option('--clock', 'believe the system clock again, after it has run ahead')
    .option('--all', 'forget everything, revocations too; the way out when the record is damaged')
    .option('--force', 'do not ask first')
    .addHelpText('after', example('sudo pulse-token trust reset --user teller'))
    .action(async (options) => (await import('./trust.js')).reset(options));
}
