// Plug, log in, use, unplug, over and over, while the services are killed and frozen and the teller never stops
// trying the hosts that no policy of theirs allows.
import { deepEqual, equal } from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Test } from 'tap';
import { loadState, SimulatedToken } from '../../firmware-sim/index.js';
import { serveUsbip } from '../../firmware-sim/usb/server.js';
import { attach, awaitGone, awaitUsable } from '../../firmware-sim/usb/vhci.js';
import { hurry } from '../lab/login/support.js';
import { hosts, packetsAt, refused, run, start, tokenOf, until } from '../support/guest.js';
import { bpfEntries, bpfFootprint, footprint, processesOf, units } from '../support/services.js';
import { dice } from './dice.js';
import { keepKnocking, knock } from './traffic.js';

const forbidden = [hosts.internet, hosts.internet6, hosts.hr];
const victims = [
  ['pulsed', 0],
  ['pulse-token', 0],
  ['pulse-token', 1],
] as const;
const faults = victims.flatMap((victim) => (['SIGKILL', 'SIGSTOP'] as const).map((signal) => ({ victim, signal })));
const leaseSeconds = 30;
/** A heap that has not been collected lately is not a leak. */
const memorySlackMb = 24;

const roll = dice('rounds');
const reachesIntranet = async () => (await knock('teller', hosts.intranet))[hosts.intranet] !== 'deny';

/** The token runs in this process, which saves starting Node three times a round. */
async function plugIn() {
  const token = new SimulatedToken(loadState(tokenOf('teller')));
  token.setFingers('teller');
  const busId = await attach(await serveUsbip(token, 0));
  await awaitUsable(token, busId);
  return () => (token.unplug(), awaitGone(busId));
}

/** In a round with a fault anything may be refused, but nothing may be let through or outlast the lease. */
async function round(calm: boolean) {
  const unplug = await plugIn();
  const session = start(['/lab/login', 'teller', 'sh', '-c', 'echo logged in; exec cat']);
  const [outcome] = await session.expect(/logged in|Login refused/, 240);
  const loggedIn = outcome === 'logged in';
  const found = await knock('teller', hosts.intranet, ...forbidden);
  deepEqual(
    forbidden.map((host) => found[host]),
    ['deny', 'deny', 'deny'],
  );
  if (calm) deepEqual([loggedIn, found[hosts.intranet]], [true, 'allow'], `a calm round: ${session.output.stderr}`);

  await unplug();
  await until('the grant to end', async () => !(await reachesIntranet()), leaseSeconds + 15);
  session.child.stdin.end();
  equal((await session.result).status, loggedIn ? 0 : refused);
  return loggedIn;
}

function signal(pid: number, name: NodeJS.Signals) {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}

async function inject({ victim: [unit, nth], signal: name }: (typeof faults)[number], afterMs: number, forMs: number) {
  await sleep(afterMs);
  const pid = await until(`a process of ${unit}`, () => processesOf(unit)[nth]);
  signal(pid, name);
  await sleep(name === 'SIGSTOP' ? forMs : 500);
  signal(pid, 'SIGCONT');
}

async function recover() {
  const isActive = async () => (await run(['systemctl', 'is-active', ...units])).stdout === 'active\nactive\n';
  await until('both services', isActive, 180);
}

const pssOfEach = () => units.flatMap(processesOf).map((pid) => Number(footprint([pid]).pssMb.toFixed(1)));

/** The least of a few readings, since a logout takes a moment to let go of everything. */
async function usage() {
  const readings = [];
  for (let n = 0; n < 3; n++) {
    await sleep(1000);
    readings.push({ ...footprint(), ...(await bpfFootprint()), entries: await bpfEntries() });
  }
  const least = (key: string) => Math.round(Math.min(...readings.map((reading) => reading[key])));
  return Object.fromEntries(Object.keys(readings[0]).map((key) => [key, least(key)]));
}

/**
 * A kill would hide a leak, so the first half has kills and freezes, and the second freezes alone. Growth is measured
 * over the second half.
 */
export async function soakRounds(t: Test, rounds: number) {
  await hurry();
  const received = async () => (await packetsAt('internet')) + (await packetsAt(hosts.hr));
  const receivedBefore = await received();
  const stopKnocking = await keepKnocking('teller', 200, forbidden);
  const tally = { rounds: 0, logins: 0, kills: 0, freezes: 0 };
  const faultEvery = rounds < 100 ? 2 : 10;
  let roundMs = 0;

  async function play(count: number, menu: typeof faults) {
    for (let n = 0; n < count; n++) {
      const fault = n % faultEvery === 1 && n < count - 1 ? menu[roll(menu.length)] : undefined;
      // One freeze in twenty of a long run outlasts the lease.
      const frozenMs = rounds >= 100 && roll(20) === 0 ? (leaseSeconds + 5) * 1000 : 200 + roll(3000);
      const began = performance.now();
      const [loggedIn] = await Promise.all([
        round(!fault),
        fault && inject(fault, (roll(100) * roundMs) / 100, frozenMs),
      ]);
      if (fault) await recover();
      else roundMs = performance.now() - began;
      if (fault) tally[fault.signal === 'SIGKILL' ? 'kills' : 'freezes']++;
      tally.logins += Number(loggedIn);
      if (++tally.rounds % 50 === 0) console.error(`soak: ${JSON.stringify({ ...tally, pssMb: pssOfEach() })}`);
    }
  }

  const freezes = faults.filter(({ signal }) => signal === 'SIGSTOP');
  const kills = faults.filter(({ signal }) => signal === 'SIGKILL');
  try {
    const half = Math.ceil(rounds / 2);
    await play(half, rounds < 100 ? kills : faults);
    const before = await usage();
    await play(rounds - half, freezes);
    const after = await usage();
    t.comment(JSON.stringify({ ...tally, before, after }));
    for (const key of ['processes', 'descriptors', 'maps', 'entries'])
      t.ok(after[key] <= before[key], `no more ${key}`);
    t.ok(after.pssMb <= before.pssMb + memorySlackMb, 'no more memory');
  } finally {
    const { attempts, verdicts } = await stopKnocking();
    t.same(Object.values(verdicts), ['deny', 'deny', 'deny'], `${attempts} attempts on forbidden hosts were refused`);
  }
  t.equal((await received()) - receivedBefore, 0, 'the forbidden hosts received no packet');
  await knock('visitor', ...forbidden);
  t.ok((await received()) > receivedBefore, "the watcher does count the visitor's");
}
