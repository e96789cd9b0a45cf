import { type Command, Option } from 'commander';
import { wholeNumber } from '../../common/arguments.js';
import { MAX_ROOT_KEYS } from '../../policy-schema/index.js';
import { type DeskSession, rotateRoot } from '../desk/index.js';
import { type DefineCommand, group } from './define.js';
import { keyId, type SharedFlags, signerChoice } from './options.js';
import { askToDistribute, type CommandOutput, deskOutput } from './output.js';

interface RotateFlags extends SharedFlags {
  token?: string[];
  keep?: string[];
  newKey?: string;
  threshold?: number;
  compromised?: boolean;
}

const repeated =
  (parse: (text: string) => string) =>
  (text: string, earlier: string[] = []): string[] => [...earlier, parse(text)];

async function rotate(session: DeskSession, flags: RotateFlags): Promise<CommandOutput> {
  const { desk, ui } = session;
  const { token: tokens, keep, newKey: keyFile, threshold, compromised } = flags;
  await rotateRoot(session, { tokens, keep, keyFile, threshold, compromised, signer: signerChoice(flags) });
  if (compromised) ui.note('Appoint the officers again, and run `pulse-token policy renew-all --stopped`.');
  if (keyFile !== undefined) ui.note(`From now on, sign as the root with --root-key ${keyFile}.`);
  askToDistribute(session, desk.path('site.signed'));
  return deskOutput(desk);
}

export function registerRootCommands(program: Command, define: DefineCommand): void {
  const example = 'rotate --token root-a --token root-b --token root-c --threshold 2';
  define(
    group(program, 'root', "replace the organisation's root", example)
      .command('rotate')
      .description('hand over from the present root to new keys, which workstations then follow')
      .option('--token <token>', 'an enrolled token of the new root; give it once for each', repeated(String))
      .option('--keep <id>', 'the id of a key that stays in the root, if its token is not here', repeated(keyId))
      .option('--threshold <number>', 'how many of the keys must sign', wholeNumber(1, MAX_ROOT_KEYS))
      .addOption(
        new Option('--new-key <file>', 'make the new root one key in an encrypted file').conflicts([
          'token',
          'keep',
          'threshold',
        ]),
      )
      .option('--new-passphrase-file <file>', "read that key's passphrase from a file")
      .option('--compromised', 'void all that the present and earlier roots have signed'),
    ['rootKey', 'signer', 'yes', 'desk', 'json'],
    `root ${example}`,
    rotate,
  );
}
