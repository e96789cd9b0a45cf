import { type Command, Option } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import { UsageError } from '../../common/index.js';
import { readPolicyFile } from '../../policy-schema/index.js';
import {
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
import { issueOptions, type SharedFlags, signerChoice, SIGNING, user } from './options.js';
import { type CommandOutput, policyOutput, revocationOutput } from './output.js';

interface IssueFlags extends SharedFlags {
  request?: string;
  user?: string;
  tokenless?: boolean;
}

/** Without a file it renews. A file is tested first, before anyone has to find a token. */
async function issueOrRenew(
  session: DeskSession,
  file: string | undefined,
  flags: SharedFlags,
  findRecipient: () => Promise<Recipient> | Recipient,
): Promise<CommandOutput> {
  const tested = file === undefined ? undefined : testPolicy(session, readPolicyFile(file));
  const [recipient, options] = [await findRecipient(), issueOptions(flags)];
  return policyOutput(
    await (tested ? issuePolicy(session, recipient, tested, options) : renewPolicy(session, recipient, options)),
  );
}

function absentRecipient(desk: Desk, flags: IssueFlags): Promise<Recipient> | Recipient {
  if (flags.request !== undefined) return recipientByRequest(desk, readSigned(flags.request), flags);
  if (flags.user === undefined) throw new UsageError('say whom the policy is for', 'Give --request or --user.');
  return flags.tokenless ? recipientWithoutToken(desk, flags.user) : recipientOnRecord(desk, flags.user, flags.keyId);
}

export function registerPolicyCommands(program: Command, define: DefineCommand): void {
  const policy = group(program, 'policy', 'sign, renew and revoke policies', 'provision teller teller.yaml');
  const inPerson = ['validity', 'out', 'unattested', 'device', 'pin', 'managementKey', ...SIGNING] as const;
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
  define(
    policy
      .command('issue')
      .description('sign a policy into a file, for a holder who is elsewhere')
      .argument('[policy]', 'the policy file; without it, their latest policy is renewed')
      .addOption(new Option('--request <file>', "the holder's request").conflicts(['user', 'tokenless']))
      .option('--user <name>', "the holder, if their token is in the desk's records", user)
      .option('--tokenless', 'with --user: bind it to no token, for a site that logs in by password')
      .requiredOption('--out <file>', 'where to write the signed policy'),
    ['keyId', 'validity', 'unattested', ...SIGNING],
    'policy issue teller.yaml --request teller.request --out teller.signed',
    (session, flags: IssueFlags, file: string | undefined) =>
      issueOrRenew(session, file, flags, () => absentRecipient(session.desk, flags)),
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
