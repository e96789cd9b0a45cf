/** The commands for someone who comes to work without their token. */
import type { Command } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import type { RevocationList } from '../../policy-schema/index.js';
import { type DeskSession, lendToken, replaceToken } from '../desk/index.js';
import { writePublic } from '../files/index.js';
import type { DefineCommand } from './define.js';
import { ENROLLING, enrolOptions, GRANTING, type SharedFlags, signerChoice, user } from './options.js';
import { askToDistribute, type CommandOutput, policyOutput } from './output.js';

async function replace(session: DeskSession, flags: SharedFlags, name: string): Promise<CommandOutput> {
  function onRevoked(list: RevocationList): void {
    if (flags.out) writePublic(flags.out, list.bytes);
    session.ui.note('The lost token is revoked');
    askToDistribute(session, flags.out ?? session.desk.pathOfList(list));
  }
  return policyOutput(
    await replaceToken(session, name, { ...enrolOptions(flags), signer: signerChoice(flags), onRevoked }),
  );
}

export function registerSubstituteCommands(program: Command, define: DefineCommand): void {
  define(
    program
      .command('replace')
      .description('revoke a lost token, enrol a new one, and give it the same policy')
      .argument('<user>', 'its holder', user)
      .option('--out <file>', 'also write the revocation list to a file'),
    [...ENROLLING, ...GRANTING],
    'replace teller',
    replace,
  );
  define(
    program
      .command('lend')
      .description("put someone's policy on a spare token for the day, and leave their own as it is")
      .argument('<user>', 'who has forgotten their token', user)
      .option('--hours <number>', 'how long the loan lasts (default: 12)', wholeNumber(1, 24)),
    [...ENROLLING, ...GRANTING],
    'lend teller --hours 9',
    async (session, flags: SharedFlags & { hours?: number }, name: string) =>
      policyOutput(
        await lendToken(session, name, { ...enrolOptions(flags), signer: signerChoice(flags), hours: flags.hours }),
      ),
  );
}
