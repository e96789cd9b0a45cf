import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../../../common/index.js';
import { isUserName, TrustError } from '../../../policy-schema/index.js';
import { appoint, type AppointOptions } from '../officers.js';
import { type Introduction, type KeyedRecipient, present, requesting } from '../recipient.js';
import { revokeOfficer, type RevokeOptions } from '../revoke.js';
import type { Sitting } from '../sitting.js';
import { appointmentRows, summariseAppointment } from '../summaries.js';
import { days, type Define, group, type Result, SIGNING, user } from './frame.js';
import { revocationResult } from './results.js';

type Options = AppointOptions & Introduction & { request?: string };

function users(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (names.every((name) => isUserName(name.replace(/\*$/, 'x')))) return [...new Set([...earlier, ...names])];
  throw new InvalidArgumentError('Give user names between commas. A name may end in *.');
}

async function appointee(sitting: Sitting, name: string, options: Options): Promise<KeyedRecipient> {
  if (options.request === undefined) return present(sitting, name, options);
  if (options.out === undefined) throw new UsageError('--request needs --out, for the file to send back');
  const recipient = await requesting(sitting, options.request, options);
  if (recipient.user !== name) throw new TrustError('wrong-user', `the request is ${recipient.user}'s, not ${name}'s`);
  return recipient;
}

async function appointOfficer(sitting: Sitting, options: Options, name: string): Promise<Result> {
  const json = summariseAppointment(await appoint(sitting, await appointee(sitting, name, options), options));
  return { json, rows: [['Holder', name], ...appointmentRows(json)] };
}

export function registerOfficerCommands(program: Command, define: Define): void {
  const officer = group(program, 'officer', 'appoint and revoke officers', "appoint deputy --users 'teller-*'");
  define(
    officer
      .command('appoint')
      .description("appoint an officer (with --root) or a deputy (with an officer's token)")
      .argument('<user>', 'the new officer, whose token is enrolled', user)
      .option('--users <names>', 'for whom they may sign, between commas; a name may end in *', users)
      .option('--ceiling <policy>', 'a policy file with the most that they may grant')
      .addOption(new Option('--unlimited', 'they may grant anything').conflicts('ceiling'))
      .option('--max-days <number>', 'the longest validity that they may give (default: 90)', days)
      .option('--deputies', 'they may appoint deputies')
      .option('--request <file>', 'their request, if their token is elsewhere'),
    ['validity', 'keyId', 'out', 'unattested', 'device', 'pin', ...SIGNING],
    "officer appoint officer --root --users '*' --ceiling ceiling.yaml --deputies",
    appointOfficer,
  );
  define(
    officer
      .command('revoke')
      .description('revoke an officer, their deputies and all that they signed')
      .argument('<user>', 'the officer', user),
    ['keyId', 'out', 'yes', ...SIGNING],
    'officer revoke officer --root --out revoked.signed',
    async (sitting, options: RevokeOptions, name: string) =>
      revocationResult(sitting, await revokeOfficer(sitting, name, options)),
  );
}
