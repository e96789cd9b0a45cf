/** Commands whose noun is the token itself. */
import type { Command } from 'commander';
import type { Trust } from '../../../policy-schema/index.js';
import { TokenError } from '../../device/index.js';
import { enrolled, onlyToken } from '../choose.js';
import { enrol, enrolFingers, type EnrolOptions } from '../enrol.js';
import { checkWritable } from '../files.js';
import { Holder } from '../holder.js';
import { type RevokeOptions, revokeToken } from '../revoke.js';
import type { Attached, Sitting } from '../sitting.js';
import { roomLeft, sensorState, shownTime, summariseWallet, tokenRows, type TokenSummary } from '../summaries.js';
import { install, writeRequest } from '../transfer.js';
import { type Define, group, type Result, SIGNING, user } from './frame.js';
import { revocationResult, walletResult } from './results.js';

async function summarise(sitting: Sitting, found: Attached, trust: Trust | undefined): Promise<TokenSummary> {
  const { device, token, wallet, problem } = found;
  const known = { device, ...(wallet && summariseWallet(wallet, trust)), problem: problem?.message };
  try {
    return { ...known, ...(await token?.info(sitting.wait)) };
  } catch (error) {
    if (!(error instanceof TokenError) || error.code === 'cancelled') throw error;
    return { ...known, problem: error.message };
  }
}

async function list(sitting: Sitting): Promise<Result> {
  const trust = sitting.anyTrust();
  const json = await Promise.all((await sitting.attached()).map((found) => summarise(sitting, found, trust)));
  if (json.length === 0) sitting.terminal.say('No token is plugged in');
  const rows = json.map((token) => {
    const { device, user: holder, policy, appointment, problem } = token;
    const state = problem ?? policy?.status ?? (holder ? 'no policy' : 'not enrolled');
    const role = `${holder ?? '-'}${appointment ? ' (officer)' : ''}`;
    const grant = [policy?.name, policy?.signer, policy?.until && shownTime(policy.until)].map((cell) => cell ?? '-');
    return [device.serial ?? device.id, role, ...grant, sensorState(token), roomLeft(token), state];
  });
  const heading = ['TOKEN', 'HOLDER', 'POLICY', 'SIGNED BY', 'UNTIL', 'SENSOR', 'ROOM LEFT', 'STATUS'];
  return { json, rows: rows.length > 0 ? [heading, ...rows] : [] };
}

async function info(sitting: Sitting): Promise<Result> {
  const { device, token, wallet, problem } = await onlyToken(sitting);
  const facts = await token.info(sitting.wait);
  const json = {
    device,
    ...(wallet && summariseWallet(wallet, sitting.anyTrust())),
    problem: problem?.message,
    ...facts,
  };
  return { json, rows: tokenRows(json) };
}

async function enrolToken(
  sitting: Sitting,
  options: EnrolOptions & { request?: string },
  name: string,
): Promise<Result> {
  const { desk, terminal } = sitting;
  if (options.request !== undefined) checkWritable(options.request);
  const site = options.request === undefined ? desk.trust.site : undefined;
  const { holder, application, attestation, maker } = await enrol(sitting, name, site, options);
  const { wallet, device } = holder.held;
  if (options.request === undefined) {
    desk.records.add({ kind: 'enrolment', user: name, key: wallet.key, application, device: device.serial, maker });
    await holder.write({});
    terminal.say(
      maker ? `${maker} attests that the key was made on the token` : "The maker's attestation was not checked",
    );
  } else {
    await holder.write({});
    await writeRequest(sitting, holder, options.request, attestation);
    terminal.say(`Send ${options.request} to your officer, and tell them the key id by another way`);
  }
  return walletResult(sitting, wallet);
}

async function request(sitting: Sitting, { out }: { out: string }): Promise<Result> {
  const holder = new Holder(sitting, enrolled(await onlyToken(sitting)));
  await writeRequest(sitting, holder, out);
  sitting.terminal.say(`Send ${out} to your officer`);
  return walletResult(sitting, holder.held.wallet);
}

const askPin = (sitting: Sitting): Promise<string> => sitting.secret("token's PIN", sitting.settings.pinFile);

async function unblock(sitting: Sitting): Promise<undefined> {
  const { token } = await onlyToken(sitting);
  if (!(await token.info(sitting.wait)).sensor) throw new TokenError('no-sensor');
  await token.unblock({ ...sitting.wait, pin: await askPin(sitting) });
  sitting.terminal.say('The sensor has all its tries again');
}

async function addFinger(sitting: Sitting): Promise<undefined> {
  const found = await onlyToken(sitting);
  await enrolFingers(sitting, found, found.wallet?.user ?? 'holder', await askPin(sitting), 1);
}

async function changePin(sitting: Sitting): Promise<undefined> {
  const { token } = await onlyToken(sitting);
  const current = await askPin(sitting);
  await token.setPin(await sitting.newSecret("token's new PIN"), { ...sitting.wait, current });
  sitting.terminal.say('The PIN is changed');
}

export function registerTokenCommands(program: Command, define: Define): void {
  define(program.command('list').description('list the tokens that are plugged in'), ['desk', 'json'], 'list', list);
  define(
    program.command('info').description('show whose a token is, what it holds, and its tries and room left'),
    ['device', 'desk', 'json'],
    'info --device teller',
    info,
  );
  define(
    program
      .command('enrol')
      .description("make a new token someone's: set its PIN, enrol a finger, make its key")
      .argument('<user>', 'their login name', user)
      .option('--request <file>', 'away from the desk: write a request for the officer'),
    ['enrol', 'unattested', 'device', 'pin', 'yes', 'desk', 'json'],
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
    request,
  );
  define(
    program
      .command('install')
      .description('verify a signed policy or appointment, and write it to its token')
      .argument('<file>', 'what the officer sent'),
    ['device', 'pin', 'desk', 'json'],
    'install teller.signed',
    async (sitting, _options, file: string) => walletResult(sitting, await install(sitting, file)),
  );
  define(
    program.command('unblock').description('give a locked sensor its tries back, with the PIN'),
    ['device', 'pin'],
    'unblock --device teller',
    unblock,
  );
  define(
    program.command('revoke').description('revoke a lost token for good').argument('<user>', 'its holder', user),
    ['keyId', 'out', 'yes', ...SIGNING],
    'revoke teller --out revoked.signed',
    async (sitting, options: RevokeOptions, name: string) =>
      revocationResult(sitting, await revokeToken(sitting, name, options)),
  );
  define(
    group(program, 'finger', 'add a finger to a token', 'add')
      .command('add')
      .description('enrol one more finger, with the PIN'),
    ['device', 'pin'],
    'finger add --device teller',
    addFinger,
  );
  define(
    group(program, 'pin', "change a token's PIN", 'change')
      .command('change')
      .description('ask for the PIN, then for a new one'),
    ['device', 'pin'],
    'pin change --device teller',
    changePin,
  );
}
