/** What pulsed adds to cupsd.conf, for the ways to a printer that pass by a queue's list of users. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Spooler } from './cups.js';

/** The operation policy of every queue that leads to a resource. */
export const POLICY = 'pulsed';

const BEGIN = '# Begin of lines that pulsed maintains.';
const END = '# End of lines that pulsed maintains.';
const RESTART_POLLS = 80;
const POLL_MS = 500;

const ADMINISTRATORS = ['AuthType Default', 'Require user @SYSTEM'];

function limit(operations: readonly string[], requirements: readonly string[]): string[] {
  const body = [...requirements, 'Order deny,allow'].map((line) => `    ${line}`);
  return [`  <Limit ${operations.join(' ')}>`, ...body, '  </Limit>'];
}

/** cupsd connects to whatever address is given for a temporary queue. Of two limits on one operation, the first counts. */
const TEMPORARY_QUEUES = limit(['CUPS-Create-Local-Printer'], ADMINISTRATORS);

/** cupsd reads the list of users only for a new job, so moving a job here or restarting one is left to administrators. */
const OWN_POLICY = [
  `<Policy ${POLICY}>`,
  ...['Job', 'Subscription'].flatMap((kind) => [`  ${kind}PrivateAccess default`, `  ${kind}PrivateValues default`]),
  ...limit(['Create-Job', 'Print-Job', 'Print-URI', 'Validate-Job'], ['AuthType Default', 'Require valid-user']),
  ...limit(
    [
      'Send-Document Send-URI Close-Job Hold-Job Release-Job Set-Job-Attributes CUPS-Get-Document',
      'Cancel-Job Cancel-My-Jobs Purge-Jobs CUPS-Authenticate-Job',
      'Create-Job-Subscriptions Renew-Subscription Cancel-Subscription Get-Notifications',
    ],
    ['AuthType Default', 'Require user @OWNER @SYSTEM'],
  ),
  ...limit(
    [
      'Get-Printer-Attributes Get-Printer-Supported-Values Get-Jobs Get-Job-Attributes CUPS-Get-PPD',
      'Create-Printer-Subscriptions Get-Subscriptions Get-Subscription-Attributes',
    ],
    [],
  ),
  ...limit(['All'], ADMINISTRATORS),
  '</Policy>',
];

const marked = (lines: readonly string[]): string => `${[BEGIN, ...lines, END].join('\n')}\n`;

export function withoutAdditions(text: string): string {
  return text.replace(new RegExp(`^${BEGIN}\n[^]*?^${END}\n`, 'gm'), '');
}

/** The limit goes into every policy, since any of them may be the default one. */
export function withAdditions(text: string): string {
  const limited = withoutAdditions(text).replace(/^[ \t]*<Policy\s.*\n/gim, (line) => line + marked(TEMPORARY_QUEUES));
  return `${limited}${/(^|\n)$/.test(limited) ? '' : '\n'}${marked(OWN_POLICY)}`;
}

/** Resolves once cupsd is seen to refuse temporary queues. */
export async function addToConfiguration(spooler: Spooler): Promise<void> {
  const text = await spooler.configuration();
  if (withAdditions(text) !== text) {
    await spooler.configure(withAdditions(text));
    // cupsd lets the jobs that are printing go on for 30 s before it restarts.
    for (let poll = 0; poll < RESTART_POLLS; poll++) {
      if (!(await spooler.admitsTemporaryQueues().catch(() => true))) return;
      await sleep(POLL_MS);
    }
  }
  if (await spooler.admitsTemporaryQueues())
    throw new Error('anyone can make a temporary queue; define the default policy in cupsd.conf, and restart CUPS');
}

export async function removeFromConfiguration(spooler: Spooler): Promise<void> {
  const text = await spooler.configuration();
  if (withoutAdditions(text) !== text) await spooler.configure(withoutAdditions(text));
}
