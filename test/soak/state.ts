// A full disk, power cuts, corrupt files and a jumping clock. The teller has an old token and a newer one: whatever
// happens to the workstation's records, the old one must not come back to life unannounced.
import { copyFileSync, writeFileSync } from 'node:fs';
import type { Test } from 'tap';
import { hosts, login, openSession, plug, refused, run, sh, start, tokenOf, unplug, until } from '../support/guest.js';
import { processesOf } from '../support/services.js';
import { dice } from './dice.js';
import { knock } from './traffic.js';

const state = '/var/lib/pulsed';
const volume = '/run/soak-volume';
const superseded = /has serial \d+, and \d+ has been seen already/;
const year = 365 * 86_400;
const stop = 'systemctl stop pulse-token pulsed';
const begin = 'systemctl start pulsed pulse-token';

const reaches = async (user: string) => (await knock(user, hosts.intranet))[hosts.intranet];
const records = async () => (await sh(`ls ${state}/token/*/trust.[ab]`)).split('\n');
const moveClock = (seconds: number) => sh(['date', '--set', `@${Date.now() / 1000 + seconds}`]);

async function provision(user: string, validity: string) {
  await plug(user);
  const policy = `/usr/lib/pulsed/policy-schema/examples/bank/${user}.yaml`;
  const asRoot = '--desk /lab/desk --root --passphrase-file /lab/secrets/passphrase';
  await sh(`pulse-token policy provision ${user} ${policy} ${asRoot} --from 2020-01-01 ${validity}`);
}

async function isRefused(t: Test, user: string, cause: RegExp, name: string) {
  t.match(
    { ...(await login(user)), reach: await reaches(user) },
    { status: refused, stderr: cause, reach: 'deny' },
    name,
  );
}

const isAdmitted = async (t: Test, name: string) => t.match(await login('teller'), { status: /^0$/ }, name);

/** From here on the state has a small file system to itself. */
async function fullDisk(t: Test) {
  await sh(`${stop} && truncate -s 8M ${volume} && mke2fs -q -t ext4 -m 0 -d ${state} ${volume}`);
  await sh(`mount -o loop ${volume} ${state} && ${begin}`);
  copyFileSync(tokenOf('teller'), tokenOf('old'));
  await provision('teller', '--until 2060-01-01');
  await run(`cat /dev/zero >${state}/filler; sync; for n in $(seq 50); do echo >${state}/filler$n; done`);
  await isRefused(t, 'teller', /the disk is full/, 'a serial that cannot be recorded grants nothing');
  await sh(`rm ${state}/filler*`);
  await isAdmitted(t, 'with room again, it does');
  await unplug('teller');
  await plug('old', 'teller');
}

/**
 * The service dies at the nth fsync of a write. The volume's image holds only what had reached the device by then,
 * so going on from a copy of it loses what a power cut would.
 */
async function powerCut(t: Test, nth: number) {
  const dropIn = '/run/systemd/system/pulse-token.service.d';
  await sh(`mkdir -p ${dropIn} && printf '[Service]\\nRestart=no\\n' >${dropIn}/soak.conf && systemctl daemon-reload`);
  const [pid] = processesOf('pulse-token');
  const tracer = start(`exec strace -p ${pid} -e trace=fsync -e inject=fsync:signal=KILL:when=${nth}`, {
    seconds: 120,
  });
  await tracer.expect(/attached/);
  await run('pulse-token trust reset --user nobody --force');
  t.match((await tracer.result).stderr, /killed by SIGKILL/, `the power goes at fsync ${nth}`);
  await sh(`cp ${volume} ${volume}.cut && ${stop} && umount ${state} && mv ${volume}.cut ${volume}`);
  await sh(`mount -o loop ${volume} ${state} && rm -r ${dropIn} && systemctl daemon-reload && ${begin}`);
  await isRefused(t, 'teller', superseded, 'the old policy is still known to be old');
}

async function spoil(files: string[]) {
  await sh(stop);
  for (const file of files) writeFileSync(file, '{"version":1,"da\0\0\0');
  await sh(begin);
}

async function oneCopyCorrupt(t: Test) {
  await spoil((await records()).slice(0, 1));
  await isRefused(t, 'teller', superseded, 'one spoiled copy of the record loses nothing');
  t.match(await sh('journalctl --no-pager --unit pulsed --unit pulse-token'), /One copy of the record .* was damaged/);
}

async function allCorrupt(t: Test) {
  const ofPulsed = (await sh(`find ${state} -name '*.json'`)).split('\n');
  await spoil([...(await records()), ...ofPulsed]);
  t.match((await run('pulsectl status')).stdout, /site\.json is unusable/, 'pulsed names its own spoiled file');
  await isRefused(t, 'teller', /record of serials and revocations .* is damaged/, 'with both spoiled, nobody logs in');
  await sh('pulse-token trust reset --all --force');
  await unplug('old');
  await plug('teller');
  await isAdmitted(t, 'until root starts the record afresh');
}

async function clockJumps(t: Test) {
  const session = await openSession('teller');
  t.equal(await reaches('teller'), 'allow');
  await moveClock(50 * year);
  await until('the grant to expire', async () => (await reaches('teller')) === 'deny');
  await isRefused(t, 'teller', /expired on/, 'a jump past the expiry ends the grant');
  await moveClock(-50 * year);
  t.equal(await reaches('teller'), 'deny', 'putting the clock right does not bring it back');
  await session.logout();
  await isAdmitted(t, 'logging in again does');
  await unplug('teller');

  await moveClock(-year);
  await plug('manager');
  await isRefused(t, 'manager', /clock has gone back/, 'a jump back does not revive an expired policy');
  await moveClock(year);
  await unplug('manager');
}

/** With pulsed frozen, only the kernel can end the grant. */
async function leaseAcrossJump(t: Test) {
  await plug('teller');
  const session = await openSession('teller');
  t.equal(await reaches('teller'), 'allow');
  const [pulsed] = processesOf('pulsed');
  process.kill(pulsed, 'SIGSTOP');
  await moveClock(-year);
  try {
    await unplug('teller');
    await t.resolves(
      until('the lapse', async () => (await reaches('teller')) === 'deny'),
      'it still runs out',
    );
  } finally {
    process.kill(pulsed, 'SIGCONT');
  }
  await moveClock(year);
  await session.logout();
}

/** The short form cuts the power at one of a write's four fsyncs, and leaves out the two slowest cases. */
export async function soakState(t: Test, long: boolean) {
  const expiry = Date.now() + 70_000;
  await provision('manager', `--until ${new Date(expiry).toISOString().replace(/\.\d+/, '')}`);
  await unplug('manager');
  await t.test('a full disk', fullDisk);
  for (const nth of long ? [1, 2, 3, 4] : [1 + dice('cut')(4)]) await t.test('a power cut', (t) => powerCut(t, nth));
  if (long) await t.test('one copy of the record corrupt', oneCopyCorrupt);
  await t.test('all state corrupt', allCorrupt);
  await until("the manager's policy to expire", () => Date.now() > expiry + 10_000, 200);
  await t.test('the clock jumping', clockJumps);
  if (long) await t.test('a lease across a jump back', leaseAcrossJump);
}
