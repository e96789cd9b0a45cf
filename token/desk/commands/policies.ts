import { type Command, Option } from 'commander';
import { UsageError } from '../../../common/index.js';
import { readPolicyFile } from '../../../policy-schema/index.js';
import { DeskError } from '../errors.js';
import { type IssueOptions, issuePolicy, renewPolicy, testPolicy } from '../policies.js';
import { type Introduction, onRecord, present, type Recipient, requesting } from '../recipient.js';
import { type RevokeOptions, revokePolicy } from '../revoke.js';
import type { Sitting } from '../sitting.js';
import { type Define, group, type Result, SIGNING, user, wholeNumber } from './frame.js';
import { policyResult, revocationResult } from './results.js';

type Options = IssueOptions & Introduction;

interface Absent extends Options {
  request?: string;
  user?: string;
  tokenless?: boolean;
}

/** With no file it is a renewal. The file is tested first, before anyone has to find a token. */
async function grant(
  sitting: Sitting,
  file: string | undefined,
  options: IssueOptions,
  recipient: () => Promise<Recipient> | Recipient,
): Promise<Result> {
  if (file === undefined) return policyResult(await renewPolicy(sitting, await recipient(), options));
  const written = readPolicyFile(file);
  testPolicy(sitting, written);
  return policyResult(await issuePolicy(sitting, await recipient(), written, options));
}

function absent(sitting: Sitting, options: Absent): Promise<Recipient> | Recipient {
  if (options.request !== undefined) return requesting(sitting, options.request, options);
  if (options.user === undefined) throw new UsageError('say whom the policy is for', 'Give --request or --user.');
  if (!options.tokenless) return onRecord(sitting, options.user, options.keyId);
  const { organisation, directory } = sitting.desk.trust.site;
  if (directory?.login !== 'password') {
    const hint = 'A site allows that with `directory: { login: password }`.';
    throw new DeskError('not-permitted', `${organisation} does not allow logging in without a token`, hint);
  }
  return { user: options.user };
}

export function registerPolicyCommands(program: Command, define: Define): void {
  const policy = group(program, 'policy', 'sign, renew and revoke policies', 'provision teller teller.yaml');
  const inPerson = ['validity', 'out', 'unattested', 'device', 'pin', ...SIGNING] as const;
  define(
    policy
      .command('provision')
      .description("sign a policy and write it to its holder's token, with both tokens plugged in")
      .argument('<user>', 'the holder', user)
      .argument('<policy>', 'the policy file'),
    inPerson,
    'policy provision teller teller.yaml --days 90',
    (sitting, options: Options, name: string, file: string) =>
      grant(sitting, file, options, () => present(sitting, name, options)),
  );
  define(
    policy
      .command('renew')
      .description('sign the same rules for as long again, with both tokens plugged in')
      .argument('<user>', 'the holder', user),
    inPerson,
    'policy renew teller',
    (sitting, options: Options, name: string) =>
      grant(sitting, undefined, options, () => present(sitting, name, options)),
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
    (sitting, options: Absent, file: string | undefined) =>
      grant(sitting, file, options, () => absent(sitting, options)),
  );
  define(
    policy
      .command('revoke')
      .description('revoke the policies that a user has been given so far')
      .argument('<user>', 'the holder', user)
      .option('--serial <number>', 'only this policy and those before it', wholeNumber(1, 1e11)),
    ['out', 'yes', ...SIGNING],
    'policy revoke contractor --out revoked.signed',
    async (sitting, options: RevokeOptions, name: string) =>
      revocationResult(sitting, await revokePolicy(sitting, name, options)),
  );
}
