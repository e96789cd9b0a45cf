// A full disk, power cuts, corrupt files and a jumping clock. The teller has an old token and a newer one: whatever
// happens to the workstation's records, the old one must not come back to life unannounced.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import type { Test } from 'tap';
import { hosts, login, openSession, plug, refused, run, sh, start, tokenOf, unplug, until } from '../support/guest.js';
import { processesOf } from '../support/services.js';
import { dice } from './dice.js';
import { knock } from './traffic.js';

const state = '/var/lib/pulsed';
const volume = '/run/soak-volume';
const dropIn = '/run/systemd/system/pulse-token.service.d';
const asRoot = '--desk /lab/desk --root --passphrase-file /lab/secrets/passphrase';
const superseded = /has serial \d+, and \d+ has been seen already/;
const day = 86_400;
const year = 365 * day;
const stop = 'systemctl stop pulse-token pulsed';
const begin = 'systemctl start pulsed pulse-token';

const reaches = async (user: string) => (await knock(user, hosts.intranet))[hosts.intranet];
const records = async () => (await sh(`ls ${state}/token/*/trust.[ab]`)).split('\n');
const moveClock = (seconds: number) => sh(['date', '--set', `@${Date.now() / 1000 + seconds}`]);

async function provision(user: string, validity: string) {
  await plug(user);
  const policy = `/usr/lib/pulsed/policy-schema/examples/bank/${user}.yaml`;
  await sh(`pulse-token policy provision ${user} ${policy} ${asRoot} --from 2020-01-01 ${validity}`);
}

/** The desk signs no policy that has expired, so it is shown an earlier day. */
async function issueExpiredPolicy(user: string) {
  const now = new Date().toISOString().replace(/\.\d+/, '');
  await moveClock(-day);
  await provision(user, `--until ${now}`);
  await moveClock(day);
  await unplug(user);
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
  // strace counts the calls of each thread apart, so the power cuts below need all writes on one.
  mkdirSync(dropIn, { recursive: true });
  writeFileSync(`${dropIn}/soak.conf`, '[Service]\nRestart=no\nEnvironment=UV_THREADPOOL_SIZE=1\n');
  await sh(`mount -o loop ${volume} ${state} && systemctl daemon-reload && ${begin}`);
  copyFileSync(tokenOf('teller'), tokenOf('old'));
  await provision('teller', '--until 2060-01-01');
  await sh(`pulse-token revoke contractor --yes --out /tmp/revoked.signed ${asRoot}`);
  await run(`cat /dev/zero >${state}/filler; sync; for n in $(seq 50); do echo >${state}/filler$n; done`);
  t.match((await run(`echo >${state}/filler-last`)).stderr, /No space left/);
  await isAdmitted(t, 'a higher serial goes into the reserved room');
  t.match(await run('pulse-token trust install /tmp/revoked.signed'), { status: 0 }, 'and so does a revocation');
  await unplug('teller');
  await plug('old', 'teller');
}

/** Goes on from a copy of the volume's image, which holds only what had reached the device. */
async function losePower() {
  await sh(`cp ${volume} ${volume}.cut && ${stop} && umount ${state} && mv ${volume}.cut ${volume}`);
  await sh(`rm -f /run/pulsed/token/*.unsaved && mount -o loop ${volume} ${state} && ${begin}`);
}

/** The service dies at the nth such call of a save: `fdatasync` after a write in place, `fsync` around a rename. */
async function powerCut(t: Test, call: 'fsync' | 'fdatasync', nth: number) {
  const [pid] = processesOf('pulse-token');
  const tracer = start(`exec strace -f -p ${pid} -e trace=${call} -e inject=${call}:signal=KILL:when=${nth}`, {
    seconds: 120,
  });
  await tracer.expect(/attached/);
  await run('pulse-token trust reset --user nobody --force');
  t.match((await tracer.result).stderr, /killed by SIGKILL/, `the power goes at ${call} ${nth}`);
  await losePower();
  await isRefused(t, 'teller', superseded, 'the old policy is still known to be old');
  t.match(await sh('pulse-token trust show'), /Revocations +1 by root/, 'and the revocation is kept');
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
  await isRefused(t, 'teller', /clock has gone back/, 'nor does logging in again');
  await sh('pulse-token trust reset --clock --force');
  await isAdmitted(t, 'until root says that the clock was wrong');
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

/** The short form cuts the power once, on the full disk, and leaves out the two slowest cases. */
export async function soakState(t: Test, long: boolean) {
  await issueExpiredPolicy('manager');
  await t.test('a full disk', fullDisk);
  for (const nth of long ? [1, 2] : [1 + dice('cut')(2)]) {
    await t.test('a power cut on the full disk', (t) => powerCut(t, 'fdatasync', nth));
  }
  await sh(`rm ${state}/filler*`);
  for (const nth of long ? [1, 2, 3, 4] : []) await t.test('a power cut', (t) => powerCut(t, 'fsync', nth));
  await sh(`rm -r ${dropIn} && systemctl daemon-reload`);
  if (long) await t.test('one copy of the record corrupt', oneCopyCorrupt);
  await t.test('all state corrupt', allCorrupt);
  await t.test('the clock jumping', clockJumps);
  if (long) await t.test('a lease across a jump back', leaseAcrossJump);
}
