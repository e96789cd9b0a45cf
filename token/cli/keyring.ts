import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import type { Command } from 'commander';
import { PATHS, PulseError } from '../../common/index.js';
import { keyId, publicKeyPem } from '../../policy-schema/index.js';
import type { Desk } from '../desk/index.js';
import { storedEscrows } from '../keyring/escrow-folder.js';
import { ownPassword } from '../keyring/own-password.js';
import { makeRecoveryKey, recoverPasswords } from '../keyring/recovery.js';
import { type DefineCommand, group } from './define.js';
import { user } from './options.js';

const PASSPHRASE_FILE = [
  '--passphrase-file <file>',
  "read the key's passphrase from a file, not the terminal or standard input",
] as const;

function rootKeyFile(desk: Desk): string {
  const file = desk.path('root.key');
  if (existsSync(file)) return file;
  throw new PulseError('file', `there is no ${file}`, { hint: 'Give the recovery key or the root key with --key.' });
}

export function registerKeyringCommands(program: Command, define: DefineCommand): void {
  const keyring = group(program, 'keyring', "show or recover the password of a person's keyring", 'password');
  define(
    keyring.command('password').description('show the keyring password that your own token gives, after a touch'),
    ['pin', 'json'],
    'keyring password',
    async ({ ui }) => {
      const password = await ownPassword(ui, userInfo().username);
      return { json: { password }, rows: [[password]] };
    },
  );
  define(
    keyring
      .command('export')
      .description("print a user's escrows, as root on a workstation where they have logged in")
      .argument('<user>', 'whose token is lost', user),
    [],
    'keyring export teller > teller.escrow',
    (_session, _flags, name: string) => {
      const lines = storedEscrows(`${PATHS.state}/token`, name);
      if (lines.length === 0) throw new PulseError('not-found', `this workstation has no escrow for ${name}`);
      return { json: lines, rows: lines.map((line) => [line]) };
    },
  );
  define(
    keyring
      .command('recover')
      .description('show the keyring passwords in a file of escrows')
      .argument('<file>', 'from `pulse-token keyring export`')
      .option('--key <file>', "the recovery key (default: the desk's root.key)")
      .option(...PASSPHRASE_FILE),
    ['desk', 'json'],
    'keyring recover teller.escrow --key recovery.key',
    async (session, { key }: { key?: string }, file: string) => {
      const json = await recoverPasswords(session.ui, file, key ?? rootKeyFile(session.desk));
      const rows = json.map((each) => [each.user, each.token, each.made.slice(0, 10), each.password]);
      return { json, rows: [['User', 'Token', 'Since', 'Password'], ...rows] };
    },
  );
  define(
    keyring
      .command('new-key')
      .description('make a recovery key, and print the lines that name it in the site file')
      .argument('<file>', 'where to keep it, encrypted')
      .option(...PASSPHRASE_FILE),
    ['json'],
    'keyring new-key recovery.key',
    async ({ ui }, _flags, file: string) => {
      const key = await makeRecoveryKey(ui, file);
      ui.note(`The recovery key is in ${file}, and has id ${keyId(key)}. Keep it offline, and add to the site file:`);
      const pem = publicKeyPem(key);
      const lines = ['tokens:', '  recovery-key: |', ...pem.trimEnd().replace(/^/gm, '    ').split('\n')];
      return { json: { file, keyId: keyId(key), publicKey: pem }, rows: lines.map((line) => [line]) };
    },
  );
}
