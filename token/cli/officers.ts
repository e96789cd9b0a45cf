import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../../common/index.js';
import { type Chain, formatTime, isUserName, readPolicyFile, TrustError } from '../../policy-schema/index.js';
import {
  appointOfficer,
  type AppointOptions,
  approveOfficer,
  type DeskSession,
  type KeyedRecipient,
  type OfficerLimits,
  policiesUnder,
  proposeOfficer,
  recipientByRequest,
  recipientByToken,
  recipientOnRecord,
  revokeOfficer,
  summariseAppointment,
  summarisePolicy,
} from '../desk/index.js';
import { readSigned } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import { days, GRANTING, issueOptions, type SharedFlags, signerChoice, SIGNING, user } from './options.js';
import { askToDistribute, type CommandOutput, revocationOutput } from './output.js';
import { appointmentRows, policyTable } from './rows.js';

interface AppointFlags extends SharedFlags {
  users?: string[];
  ceiling?: string;
  unlimited?: boolean;
  maxDays?: number;
  deputies?: boolean;
  request?: string;
}

function userPatterns(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (names.every((name) => isUserName(name.replace(/\*$/, 'x')))) return [...new Set([...earlier, ...names])];
  throw new InvalidArgumentError('Give user names between commas. A name may end in *.');
}

async function appointee(session: DeskSession, name: string, flags: AppointFlags): Promise<KeyedRecipient> {
  if (flags.request === undefined) return recipientByToken(session, name, flags);
  if (flags.out === undefined) throw new UsageError('--request needs --out, for the file to send back');
  const recipient = await recipientByRequest(session.desk, readSigned(flags.request), flags);
  if (recipient.user !== name) throw new TrustError('wrong-user', `the request is ${recipient.user}'s, not ${name}'s`);
  return recipient;
}

function limitsOf({ users, ceiling: file, unlimited, maxDays, deputies }: AppointFlags): OfficerLimits {
  const ceiling = unlimited ? 'unlimited' : file === undefined ? undefined : readPolicyFile(file);
  return { users, ceiling, maxDays, deputies };
}

const appointOptions = (session: DeskSession, flags: AppointFlags): AppointOptions => ({
  ...issueOptions(flags),
  onListed: (list) => askToDistribute(session, session.desk.pathOfList(list)),
});

function appointmentOutput(chain: Chain): CommandOutput {
  const json = summariseAppointment(chain);
  return { json, rows: [['Holder', json.officer], ...appointmentRows(json)] };
}

async function appoint(session: DeskSession, flags: AppointFlags, name: string): Promise<CommandOutput> {
  const recipient = await appointee(session, name, flags);
  return appointmentOutput(await appointOfficer(session, recipient, limitsOf(flags), appointOptions(session, flags)));
}

async function propose(session: DeskSession, flags: AppointFlags, name: string): Promise<CommandOutput> {
  const recipient = await (flags.request === undefined
    ? recipientOnRecord(session.desk, name, flags.keyId)
    : appointee(session, name, flags));
  const { claims, chain, approveBy } = await proposeOfficer(
    session,
    recipient,
    limitsOf(flags),
    appointOptions(session, flags),
  );
  session.ui.note(`Send ${flags.out} to a second officer, who must approve it by ${formatTime(approveBy)}`);
  return appointmentOutput([...chain, claims]);
}

const withScope = (command: Command): Command =>
  command
    .argument('<user>', 'the new officer, whose token is enrolled', user)
    .option('--users <names>', 'for whom they may sign, between commas; a name may end in *', userPatterns)
    .option('--ceiling <policy>', 'a policy file with the most that they may grant')
    .addOption(new Option('--unlimited', 'they may grant anything').conflicts('ceiling'))
    .option('--max-days <number>', 'the longest validity that they may give (default: 90)', days)
    .option('--deputies', 'they may appoint deputies')
    .option('--request <file>', 'their request, if their token is elsewhere');

export function registerOfficerCommands(program: Command, define: DefineCommand): void {
  const officer = group(program, 'officer', 'appoint and revoke officers', "appoint deputy --users 'teller-*'");
  define(
    withScope(officer.command('appoint')).description(
      "appoint an officer (with --root) or a deputy (with an officer's token), or change their scope",
    ),
    ['validity', 'keyId', 'out', 'unattested', 'device', 'pin', 'managementKey', 'yes', ...GRANTING],
    "officer appoint officer --root --users '*' --ceiling ceiling.yaml --deputies",
    appoint,
  );
  define(
    withScope(officer.command('propose'))
      .description("sign a deputy's appointment for a second officer, who is elsewhere, to approve")
      .requiredOption('--out <file>', 'where to write the proposal'),
    ['validity', 'keyId', 'unattested', 'signer', 'yes', 'desk', 'json'],
    "officer propose deputy --users 'teller-*' --out deputy.proposal",
    propose,
  );
  define(
    officer
      .command('approve')
      .description('show what a proposed deputy could do, and add the second signature')
      .argument('<proposal>', 'the file that the first officer sent')
      .requiredOption('--out <file>', 'where to write the signed appointment'),
    ['keyId', 'signer', 'yes', 'desk', 'json'],
    'officer approve deputy.proposal --out deputy.signed',
    async (session, flags, file: string) =>
      appointmentOutput(
        await approveOfficer(session, readSigned(file), { ...issueOptions(flags), keyId: flags.keyId }),
      ),
  );
  define(
    officer
      .command('policies')
      .description("list the policies that will stop when an officer's appointment ends or is revoked")
      .argument('<user>', 'the officer', user),
    ['desk', 'json'],
    'officer policies officer',
    ({ desk, ui }, _flags, name: string) => {
      const json = policiesUnder(desk, name).map(summarisePolicy);
      if (json.length === 0) ui.note(`No policy on this desk's record depends on ${name}`);
      return { json, rows: policyTable(json) };
    },
  );
  define(
    officer
      .command('revoke')
      .description('revoke an officer, their deputies and all that they signed')
      .argument('<user>', 'the officer', user),
    ['keyId', 'out', 'yes', ...SIGNING],
    'officer revoke officer --root --out revoked.signed',
    async (session, flags, name: string) => {
      const list = await revokeOfficer(session, name, { signer: signerChoice(flags), keyId: flags.keyId });
      return revocationOutput(session, list, flags.out);
    },
  );
}
