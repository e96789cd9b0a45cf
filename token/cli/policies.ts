import { type Command, Option } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import { UsageError } from '../../common/index.js';
import { formatTime, readPolicyFile } from '../../policy-schema/index.js';
import {
  approveProposal,
  DAY,
  type Desk,
  type DeskSession,
  issuePolicy,
  type Recipient,
  recipientByRequest,
  recipientByToken,
  recipientOnRecord,
  recipientWithoutToken,
  renewPolicy,
  revokePolicy,
  testPolicy,
} from '../desk/index.js';
import { readSigned } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import { GRANTING, issueOptions, type SharedFlags, signerChoice, SIGNING, user } from './options.js';
import { type CommandOutput, policyOutput, revocationOutput } from './output.js';
import { registerRenewAllCommand } from './renew-all.js';

interface IssueFlags extends SharedFlags {
  request?: string;
  user?: string;
  tokenless?: boolean;
  /** In days. Only a proposal has it. */
  approveWithin?: number;
}

/** Without a file it renews. A file is tested first, before anyone has to find a token. */
async function issueOrRenew(
  session: DeskSession,
  file: string | undefined,
  flags: IssueFlags,
  findRecipient: () => Promise<Recipient> | Recipient,
): Promise<CommandOutput> {
  const tested = file === undefined ? undefined : testPolicy(session, readPolicyFile(file));
  const recipient = await findRecipient();
  const options = { ...issueOptions(flags), approveWithin: flags.approveWithin && flags.approveWithin * DAY };
  const policy = await (tested
    ? issuePolicy(session, recipient, tested, options)
    : renewPolicy(session, recipient, options));
  if (policy.approveBy && !policy.approval) {
    session.ui.note(`Send ${flags.out} to a second officer, who must approve it by ${formatTime(policy.approveBy)}`);
  }
  return policyOutput(policy);
}

function absentRecipient(desk: Desk, flags: IssueFlags): Promise<Recipient> | Recipient {
  if (flags.request !== undefined) return recipientByRequest(desk, readSigned(flags.request), flags);
  if (flags.user === undefined) throw new UsageError('say whom the policy is for', 'Give --request or --user.');
  return flags.tokenless ? recipientWithoutToken(desk, flags.user) : recipientOnRecord(desk, flags.user, flags.keyId);
}

const forAbsentHolder = (command: Command, result: string): Command =>
  command
    .argument('[policy]', 'the policy file; without it, their latest policy is renewed')
    .addOption(new Option('--request <file>', "the holder's request").conflicts(['user', 'tokenless']))
    .option('--user <name>', "the holder, if their token is in the desk's records", user)
    .option('--tokenless', 'with --user: bind it to no token, for a site that logs in by password')
    .requiredOption('--out <file>', `where to write the ${result}`);

const issueToFile = (session: DeskSession, flags: IssueFlags, file: string | undefined): Promise<CommandOutput> =>
  issueOrRenew(session, file, flags, () => absentRecipient(session.desk, flags));

export function registerPolicyCommands(program: Command, define: DefineCommand): void {
  const policy = group(program, 'policy', 'sign, renew and revoke policies', 'provision teller teller.yaml');
  const inPerson = ['validity', 'out', 'unattested', 'device', 'pin', 'managementKey', ...GRANTING] as const;
  define(
    policy
      .command('provision')
      .description("sign a policy and write it to its holder's token, with both tokens plugged in")
      .argument('<user>', 'the holder', user)
      .argument('<policy>', 'the policy file'),
    inPerson,
    'policy provision teller teller.yaml --days 90',
    (session, flags, name: string, file: string) =>
      issueOrRenew(session, file, flags, () => recipientByToken(session, name, flags)),
  );
  define(
    policy
      .command('renew')
      .description('sign the same rules for as long again, with both tokens plugged in')
      .argument('<user>', 'the holder', user),
    inPerson,
    'policy renew teller',
    (session, flags, name: string) =>
      issueOrRenew(session, undefined, flags, () => recipientByToken(session, name, flags)),
  );
  registerRenewAllCommand(policy, define);
  define(
    forAbsentHolder(policy.command('issue'), 'signed policy').description(
      'sign a policy into a file, for a holder who is elsewhere',
    ),
    ['keyId', 'validity', 'unattested', ...GRANTING],
    'policy issue teller.yaml --request teller.request --out teller.signed',
    issueToFile,
  );
  define(
    forAbsentHolder(policy.command('propose'), 'proposal')
      .description('sign a policy for a second officer, who is elsewhere, to approve')
      .option('--approve-within <days>', 'when the proposal expires', wholeNumber(1, 30), 3),
    ['keyId', 'validity', 'unattested', 'signer', 'desk', 'json'],
    'policy propose teller.yaml --user teller --out teller.proposal',
    issueToFile,
  );
  define(
    policy
      .command('approve')
      .description("show what another officer's proposal grants, and add the second signature")
      .argument('<proposal>', 'the file that they sent')
      .requiredOption('--out <file>', 'where to write the signed policy'),
    ['keyId', 'signer', 'yes', 'desk', 'json'],
    'policy approve teller.proposal --out teller.signed',
    async (session, flags, file: string) =>
      policyOutput(await approveProposal(session, readSigned(file), { ...issueOptions(flags), keyId: flags.keyId })),
  );
  define(
    policy
      .command('revoke')
      .description('revoke the policies that a user has been given so far')
      .argument('<user>', 'the holder', user)
      .option('--serial <number>', 'only this policy and those before it', wholeNumber(1, 1e11)),
    ['out', 'yes', ...SIGNING],
    'policy revoke contractor --out revoked.signed',
    async (session, flags: SharedFlags & { serial?: number }, name: string) => {
      const list = await revokePolicy(session, name, { signer: signerChoice(flags), serial: flags.serial });
      return revocationOutput(session, list, flags.out);
    },
  );
}
