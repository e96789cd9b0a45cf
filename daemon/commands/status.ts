import type { Command } from 'commander';
import { print, printJson, tell } from '../../common/index.js';
import type { Instant, PersonStatus, Status } from '../client/index.js';
import { example, localTime, withPulsed, type OutputOptions } from './common.js';

export function registerStatusCommands(program: Command): void {
  program
    .command('status')
    .description('show what you may reach now, and until when')
    .option('--user <name>', 'about this user (root only)')
    .option('--json', 'print JSON')
    .addHelpText('after', `\nExits 1 if nothing is being enforced.\n${example('pulsectl status')}`)
    .action(async ({ user, json }: OutputOptions) => {
      const status = await withPulsed((pulsed) => pulsed.call('status', { user }));
      if (json) printJson(status);
      else print(formatStatus(status));
      if (!status.enforcing) process.exitCode = 1;
    });

  program
    .command('why')
    .description('explain your last denial, and say what would change it')
    .option('--user <name>', "this user's last denial (root only)")
    .option('--json', 'print JSON')
    .addHelpText('after', example('pulsectl why'))
    .action(async ({ user, json }: OutputOptions) => {
      const explanation = await withPulsed((pulsed) => pulsed.call('why', { user }));
      if (json) printJson(explanation);
      else if (explanation) print([`${localTime(explanation.event.time)}  ${explanation.reason}`, explanation.remedy]);
      else tell(`PULSE has no record of denying ${user ?? 'you'} anything.`);
    });
}

export function formatStatus({ enforcing, blockingAsk, site, problems, people, plugins, dropped }: Status): string[] {
  const asking = blockingAsk
    ? 'a program waits for the answer'
    : 'refused at once, and a yes lets the retry through (no pulsek.ko)';
  return [
    row('PULSE', enforcing ? 'enforcing' : 'NOT enforcing: pulsek is unloaded; "systemctl restart pulsed" loads it'),
    row(
      'Site',
      site
        ? `${site.organisation}, serial ${site.serial}, ${site.mode} mode`
        : 'none is installed, so nobody is governed',
    ),
    ...(enforcing ? [row('Questions', asking)] : []),
    ...(plugins.length > 0 ? [row('Plug-ins', plugins.map(({ name, pid }) => `${name} (pid ${pid})`).join(', '))] : []),
    ...(dropped > 0 ? [row('Dropped', `${dropped} audit events`)] : []),
    ...problems.map((problem) => row('Problem', problem)),
    ...(enforcing ? people.flatMap(formatPerson) : []),
  ];
}

function formatPerson({ user, governed, grant, trialUntil, rules }: PersonStatus): string[] {
  const holding = grant ? `holds the policy ${grant.policy}` : 'has no token in use';
  const terms =
    grant &&
    `serial ${grant.serial}, signed by ${grant.signer}; holds while the token is in, until ${minute(grant.expires)}`;
  const lines = rules.map(({ source, text, active, changes }) => {
    const timing = changes && `${active ? 'now, until' : 'not now, next from'} ${minute(changes)}`;
    return `  ${text}  [${source}${timing ? `; ${timing}` : ''}]`;
  });
  return [
    '',
    row('User', `${user} ${governed ? holding : 'is not governed, and needs no token'}`),
    ...(terms ? [row('Grant', terms)] : []),
    ...(trialUntil ? [row('Trial', `AUDIT ONLY until ${minute(trialUntil)}: denials are recorded, not enforced`)] : []),
    ...lines,
    ...(governed ? ['  All other hosts and resources are closed.'] : []),
  ];
}

function row(label: string, text: string): string {
  return `${`${label}:`.padEnd(11)}${text}`;
}

function minute(instant: Instant): string {
  return localTime(instant).slice(0, -':00'.length);
}
