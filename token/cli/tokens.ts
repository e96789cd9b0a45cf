/** The commands that act on a token itself. */
import type { Command } from 'commander';
import {
  addFinger,
  changePin,
  type DeskSession,
  enrol,
  enrolRemotely,
  inspectToken,
  install,
  listTokens,
  makeRequest,
  revokeToken,
  selfTest,
  unblockSensor,
} from '../desk/index.js';
import { checkWritable, readSignedFile, writePublic } from '../files/index.js';
import { type DefineCommand, group } from './define.js';
import { ENROLLING, enrolOptions, type SharedFlags, signerChoice, SIGNING, user } from './options.js';
import { type CommandOutput, revocationOutput, walletOutput } from './output.js';
import { tokenRows, tokenTable } from './rows.js';

async function list(session: DeskSession): Promise<CommandOutput> {
  const json = await listTokens(session);
  if (json.length === 0) session.ui.note('No token is plugged in');
  return { json, rows: tokenTable(json) };
}

async function info(session: DeskSession, { device }: SharedFlags): Promise<CommandOutput> {
  const json = await inspectToken(session, device);
  return { json, rows: tokenRows(json) };
}

async function selfTestToken(session: DeskSession, { device, application }: SharedFlags): Promise<CommandOutput> {
  const json = await selfTest(session, { device, application });
  const rows = [
    ...json.findings.map(({ status, check, detail }) => [status, check, detail]),
    [
      json.canServe ? 'ok' : 'failed',
      'verdict',
      `${json.token} ${json.canServe ? 'can serve' : 'was not shown to serve'}`,
    ],
  ];
  return { json, rows, failed: !json.canServe };
}

async function enrolToken(
  session: DeskSession,
  flags: SharedFlags & { request?: string },
  name: string,
): Promise<CommandOutput> {
  const { desk, ui } = session;
  if (flags.request === undefined) return walletOutput(desk, await enrol(session, name, enrolOptions(flags)));
  checkWritable(flags.request);
  const { request, wallet } = await enrolRemotely(session, name, enrolOptions(flags));
  writePublic(flags.request, request);
  ui.note(`Send ${flags.request} to your officer, and tell them the key id by another way`);
  return walletOutput(desk, wallet);
}

async function writeRequest(
  session: DeskSession,
  { device, out }: SharedFlags & { out: string },
): Promise<CommandOutput> {
  const { request, wallet } = await makeRequest(session, device);
  writePublic(out, request);
  session.ui.note(`Send ${out} to your officer`);
  return walletOutput(session.desk, wallet);
}

export function registerTokenCommands(program: Command, define: DefineCommand): void {
  define(program.command('list').description('list the tokens that are plugged in'), ['desk', 'json'], 'list', list);
  define(
    program.command('info').description('show whose a token is, what it holds, and its tries and room left'),
    ['device', 'desk', 'json'],
    'info --device teller',
    info,
  );
  define(
    program.command('selftest').description('try what PULSE relies on, and leave the keys and policy as they are'),
    ['application', 'device', 'pin', 'managementKey', 'yes', 'desk', 'json'],
    'selftest --json',
    selfTestToken,
  );
  define(
    program
      .command('enrol')
      .description("make a new token someone's: set its PIN, enrol a finger, make its key")
      .argument('<user>', 'their login name', user)
      .option('--request <file>', 'away from the desk: write a request for the officer'),
    ENROLLING,
    'enrol teller --fingers 2',
    enrolToken,
  );
  define(
    program
      .command('request')
      .description('ask an officer who is elsewhere for a policy')
      .requiredOption('--out <file>', 'where to write the request'),
    ['device', 'pin', 'desk', 'json'],
    'request --out teller.request',
    writeRequest,
  );
  define(
    program
      .command('install')
      .description('verify a signed policy or appointment, and write it to its token')
      .argument('<file>', 'what the officer sent'),
    ['device', 'pin', 'managementKey', 'desk', 'json'],
    'install teller.signed',
    async (session, { device }, file: string) =>
      walletOutput(session.desk, await install(session, readSignedFile(file), device)),
  );
  define(
    program.command('unblock').description('give a locked sensor its tries back, with the PIN'),
    ['device', 'pin'],
    'unblock --device teller',
    (session, { device }) => unblockSensor(session, device),
  );
  define(
    program.command('revoke').description('revoke a lost token for good').argument('<user>', 'its holder', user),
    ['keyId', 'out', 'yes', ...SIGNING],
    'revoke teller --out revoked.signed',
    async (session, flags, name: string) => {
      const revocations = await revokeToken(session, name, { signer: signerChoice(flags), keyId: flags.keyId });
      return revocationOutput(session, revocations, flags.out);
    },
  );
  define(
    group(program, 'finger', 'add a finger to a token', 'add')
      .command('add')
      .description('enrol one more finger, with the PIN'),
    ['device', 'pin'],
    'finger add --device teller',
    (session, { device }) => addFinger(session, device),
  );
  define(
    group(program, 'pin', "change a token's PIN", 'change')
      .command('change')
      .description('ask for the PIN, then for a new one'),
    ['device', 'pin', 'newPin'],
    'pin change --device teller',
    (session, { device }) => changePin(session, device),
  );
}
