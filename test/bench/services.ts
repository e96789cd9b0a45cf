// What only the whole installed system can show.
import { equal } from 'node:assert/strict';
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Client } from '../../daemon/client/index.js';
import { sendControl } from '../../firmware-sim/cli/control.js';
import { asUser, curl, hosts, openSession, plug, runAs, sh, start, tokenOf, unplug, until } from '../support/guest.js';
import { bpfFootprint, footprint, processesOf, units } from '../support/services.js';
import { loginCosts, spentBy } from './login.js';
import { callsProgram, inRootCgroup, costs, median, progress, timed } from './meter.js';
import { directory, manyRules, numbers, tellerRules } from './policies.js';
import { wanted, withCalls, workload } from './workload.js';

const spentByServices = () => units.flatMap(processesOf).reduce((sum, pid) => sum + spentBy(pid), 0);

/** A minute to settle, then a minute of watching. */
async function atRest() {
  await sleep(60_000);
  const before = spentByServices();
  await sleep(60_000);
  return { perSecond: (spentByServices() - before) / 60, ...footprint(), ...(await bpfFootprint()) };
}

async function askRoundTrip(pulsed: Client) {
  let questions = 0;
  await pulsed.onQuestion(() => (questions++, 'allow'));
  await pulsed.setRules('ask', [{ ask: 'connect', to: ['loopback'], user: 'teller' }]);
  const count = 1001;
  const found = await costs('teller', ['connect-many'], { count, runs: 1 });
  equal(questions >= count, true, 'every connection was asked about');
  await pulsed.removeRules('ask');
  return found['connect-many'];
}

async function unplugToCutOff() {
  await plug('teller');
  const session = await openSession('teller');
  // At an ordinary priority it would wait for the processor, and be refused long after the cut.
  const sender = start(['chrt', '--fifo', '1', ...asUser('teller', [callsProgram, 'cutoff', hosts.intranet])]);
  await sender.expect(/ready/);
  // The time that this process takes to compile its own code is not PULSE's.
  await sendControl(tokenOf('teller'), {});
  await sleep(1000);
  const pulled = process.hrtime.bigint();
  await sendControl(tokenOf('teller'), { unplug: true });
  const [, cut] = await sender.expect(/cut at (\d+)\n/);
  await session.logout();
  return Number(BigInt(cut) - pulled) / 1e6;
}

/** From the request to the rules being in force, in pulsed alone. */
async function load(pulsed: Client, count: number) {
  for (const n of numbers(count / 10)) mkdirSync(directory(n), { recursive: true });
  const [pid] = processesOf('pulsed');
  const kilobytes = (field: string) =>
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
  writeFileSync(`/proc/${pid}/clear_refs`, '5');
  const [before, resident] = [spentBy(pid), kilobytes('VmRSS')];
  await pulsed.setRules(
    'many',
    manyRules(count).map((rule) => ({ ...rule, user: 'visitor' })),
  );
  const found = { instructions: spentBy(pid) - before, peakMb: ((kilobytes('VmHWM') - resident) * 1024) / 1e6 };
  equal((await runAs('visitor', ['ls', directory(count / 10 - 1)])).status, 2);
  await pulsed.removeRules('many');
  return found;
}

async function manyUsers(pulsed: Client) {
  const users = numbers(200).map((n) => `clerk${n}`);
  const gid = (await sh(['getent', 'group', 'token-users'])).split(':')[2];
  appendFileSync(
    '/etc/passwd',
    users.map((user, n) => `${user}:x:${20_000 + n}:${gid}::/home/${user}:/bin/sh\n`).join(''),
  );
  await until('pulsed to know them', async () => (await pulsed.call('person', { user: 'clerk199' })).governed);
  const grant = {
    policy: { name: 'teller', rules: tellerRules() },
    serial: 1,
    signer: 'bench',
    expires: '2060-01-01T00:00:00Z',
  };
  const granting = await timed(() => Promise.all(users.map((user) => pulsed.call('grants.set', { ...grant, user }))));
  const renewing = await timed(() => Promise.all(users.map((user) => pulsed.call('grants.renew', { user }))));
  equal((await pulsed.call('grants.list', {})).length, users.length);
  const asLast = ['setpriv', '--reuid', 'clerk199', '--regid', gid, '--clear-groups'];
  await sh([...asLast, ...curl(hosts.intranet)]);
  const batches = (await sh([...inRootCgroup, ...asLast, callsProgram, '501', 'connect'])).split('\n');
  const connect = Math.min(...batches.map((line) => Number(line.split(' ')[1])));
  return {
    granting: granting.instructions,
    renewing: renewing.instructions,
    connect,
    ...footprint(),
    ...(await bpfFootprint()),
  };
}

/** Leaves the guest with nothing loaded. Returns the costs during a real login. */
export async function services(record: (found: object) => void) {
  const pulsed = await connect({ name: 'bench', timeoutMs: 600_000 });
  const part = async (name: string, what: string, measure: () => Promise<object>) => {
    if (!wanted(name)) return;
    progress(what);
    record(await measure());
  };

  await part('rest', 'at rest', async () => ({ idle: await atRest() }));
  await plug('teller');
  await part('login', 'logins, beside pam_u2f', async () => ({ login: await loginCosts() }));
  const session = await openSession('teller');
  const loggedIn = { teller: await workload(), visitor: withCalls ? await costs('visitor') : undefined };
  await part('rest', 'at rest, logged in', async () => ({ seated: await atRest() }));
  await part('ask', 'questions', async () => ({ ask: await askRoundTrip(pulsed) }));
  await session.logout();
  await unplug('teller');

  await part('unplug', 'unplug to cut-off', async () => {
    const times = [];
    while (times.length < 5) times.push(await unplugToCutOff());
    return { cutOff: { median: median(times), worst: Math.max(...times) } };
  });
  await part('load', '10,000 and 100,000 rules', async () => ({
    load: { small: await load(pulsed, 10_000), large: await load(pulsed, 100_000) },
  }));
  await part('users', '200 users', async () => {
    // Memory that the large rule sets left behind is not the users'.
    await sh(['systemctl', 'restart', 'pulsed']);
    return { users: await manyUsers(pulsed) };
  });
  pulsed.close();
  await sh('systemctl stop pulse-token pulsed && pulsectl unload');
  return loggedIn;
}
