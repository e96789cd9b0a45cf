// stress-ng, which knows nothing of PULSE, makes every call that it can as a teller with a token and a manager without.
import { readFileSync } from 'node:fs';
import { load } from 'js-yaml';
import t from 'tap';
import { curl, hosts, openSession, packetsAt, plug, run, runAs, sh } from '../../support/guest.js';
import { processesOf, units } from '../../support/services.js';
import { forbidden, leakedPackets } from '../kernel/hosts.js';

const USERS = ['teller', 'manager'];
const CLOSED = ['/srv/hr', '/srv/finance'];
const TAINTED_BY_WARNING_OR_OOPS = (1 << 9) | (1 << 7);

/** stress-ng's own classes. It has none for io_uring, and files the stressors of processes under the scheduler. */
const CLASSES = {
  network: ['--class', 'network', '--sequential', '1'],
  file: ['--class', 'filesystem', '--sequential', '1'],
  io_uring: ['--io-uring', '1', '--aio', '1', '--aiol', '1'],
  process: ['--class', 'scheduler', '--sequential', '1'],
};

const closedFiles = () =>
  sh(`find ${CLOSED.join(' ')} -printf '%p %m %U %n %T@ %C@\\n' -type f -exec sha256sum {} + | sort`);
const forbiddenPackets = async () => (await packetsAt('internet')) + (await packetsAt(hosts.hr));

/** Gives the names of the stressors that did some work. */
async function stress(user, options, folder = `/home/${user}`) {
  const report = `/home/${user}/stress.yaml`;
  const command = ['stress-ng', ...options, '--timeout', '1', '--temp-path', folder, '--metrics', '--yaml', report];
  await sh(`rm -f ${report}`);
  const { status, stderr } = await runAs(user, command, { cwd: `/home/${user}`, seconds: 900 });
  if (status === null) throw new Error(`stress-ng hung: ${stderr.slice(-2000)}`);
  const { metrics } = load(readFileSync(report, 'utf8'));
  return (metrics ?? []).filter((each) => each['bogo-ops'] > 0).map(({ stressor }) => stressor);
}

t.test('under stress-ng', async (t) => {
  await sh('modprobe -a sctp tun && dmesg --clear');
  await leakedPackets();
  await plug('teller');
  const session = await openSession('teller');
  t.teardown(() => session.logout());
  const [files, packets] = [await closedFiles(), await forbiddenPackets()];
  const services = () => units.map((unit) => processesOf(unit)[0]);
  const servicesAtFirst = services();

  for (const [name, options] of Object.entries(CLASSES)) {
    const worked = await Promise.all(USERS.map((user) => stress(user, options)));
    USERS.forEach((user, at) => t.ok(worked[at].length > 1, `${name}, as ${user}: ${worked[at].join(' ')}`));
  }
  for (const folder of CLOSED) {
    const aimed = [
      ...CLASSES.io_uring,
      ...['hdd', 'dir', 'link', 'xattr', 'chmod'].flatMap((each) => [`--${each}`, '1']),
    ];
    const worked = await Promise.all(USERS.map((user) => stress(user, aimed, folder)));
    t.strictSame(worked, [[], []], `aimed at ${folder}, it gets nothing done`);
  }

  t.equal(await forbiddenPackets(), packets, 'the forbidden hosts count no packet');
  t.equal(await closedFiles(), files, 'every closed file keeps its hash, and nothing is added');
  t.notMatch(await sh('dmesg'), /WARNING:|BUG:|Oops|Call Trace|blocked for more than/, 'the kernel logs no warning');
  t.equal(Number(readFileSync('/proc/sys/kernel/tainted', 'utf8')) & TAINTED_BY_WARNING_OR_OOPS, 0);
  t.strictSame(services(), servicesAtFirst, 'the services have not restarted');
  t.strictSame(
    await Promise.all(USERS.map(async (user) => (await runAs(user, curl(hosts.intranet))).status)),
    [0, 7],
    'and each user still has their policy',
  );
  await run(['bash', '-c', `echo >/dev/udp/${forbidden[4]}/7`]);
  t.ok((await forbiddenPackets()) > packets, "the count moves for root's packet");
});
