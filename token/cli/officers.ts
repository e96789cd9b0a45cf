import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../../common/index.js';
import { isUserName, readPolicyFile, type RevocationList, TrustError } from '../../policy-schema/index.js';
import {
  appointOfficer,
  type DeskSession,
  type KeyedRecipient,
  policiesUnder,
  recipientByRequest,
  recipientByToken,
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

async function appoint(session: DeskSession, flags: AppointFlags, name: string): Promise<CommandOutput> {
  const { users, ceiling: file, unlimited, maxDays, deputies } = flags;
  const recipient = await appointee(session, name, flags);
  const ceiling = unlimited ? 'unlimited' : file === undefined ? undefined : readPolicyFile(file);
  const onListed = (list: RevocationList): void => askToDistribute(session, session.desk.pathOfList(list));
  const limits = { users, ceiling, maxDays, deputies } as const;
  const chain = await appointOfficer(session, recipient, limits, { ...issueOptions(flags), onListed });
  const json = summariseAppointment(chain);
  return { json, rows: [['Holder', name], ...appointmentRows(json)] };
}

export function registerOfficerCommands(program: Command, define: DefineCommand): void {
  const officer = group(program, 'officer', 'appoint and revoke officers', "appoint deputy --users 'teller-*'");
  define(
    officer
      .command('appoint')
      .description("appoint an officer (with --root) or a deputy (with an officer's token), or change their scope")
      .argument('<user>', 'the new officer, whose token is enrolled', user)
      .option('--users <names>', 'for whom they may sign, between commas; a name may end in *', userPatterns)
      .option('--ceiling <policy>', 'a policy file with the most that they may grant')
      .addOption(new Option('--unlimited', 'they may grant anything').conflicts('ceiling'))
      .option('--max-days <number>', 'the longest validity that they may give (default: 90)', days)
      .option('--deputies', 'they may appoint deputies')
      .option('--request <file>', 'their request, if their token is elsewhere'),
    ['validity', 'keyId', 'out', 'unattested', 'device', 'pin', 'managementKey', 'yes', ...GRANTING],
    "officer appoint officer --root --users '*' --ceiling ceiling.yaml --deputies",
    appoint,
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
