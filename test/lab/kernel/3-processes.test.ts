// Reaching other processes, and whose capabilities a rule is about.
import { constants } from 'node:os';
import t from 'tap';
import { runAs, sh, until } from '../../support/guest.js';
import { ints, O, Output } from './probe.js';
import { heard, PROBE, scene, withCapabilities } from './pulsek.js';

const { SIGKILL } = constants.signals;
const F = { setfl: 4, setown: 8, setsig: 10 };

/** A probe whose calls are made by a confined child. The parent stays, to tell how the child ended. */
async function confined({ probe, enforcer }) {
  const launcher = await probe('teller');
  const process = enforcer.identify(launcher.pid);
  enforcer.track(process, { confined: true });
  return Object.assign(launcher, { childPid: await launcher.call('fork') });
}

/** Has the kernel kill `pid` when a pipe becomes readable, and makes it so. Gives the result of the write. */
async function killThroughFile(probe, pid) {
  const pipe = new Output(8);
  await probe.must(['pipe', pipe]);
  const [from, to] = [0, 4].map((at) => pipe.bytes.readInt32LE(at));
  await probe.must(
    ['fcntl', from, F.setown, pid],
    ['fcntl', from, F.setsig, SIGKILL],
    ['fcntl', from, F.setfl, O.async],
  );
  return probe.call('write', to, 'x', 1);
}

t.test('a confined process cannot have a file signal an outsider', async (t) => {
  const stage = await scene(t);
  stage.govern('teller');
  const [inside, outsider, free] = [await confined(stage), await stage.probe('teller'), await stage.probe('teller')];
  await killThroughFile(inside, outsider.pid);
  t.equal(await outsider.attempt(['getuid']), 'ok', 'the outsider lives');
  t.equal(await killThroughFile(inside, inside.childPid), 128 + SIGKILL, 'within the confinement the signal arrives');
  await killThroughFile(free, outsider.pid);
  t.equal(await outsider.ended, null, 'as it does from a process that is not confined');
});

t.test("nor change an outsider's limits or priority", async (t) => {
  const stage = await scene(t);
  stage.govern('teller');
  const [inside, outsider, free] = [await confined(stage), await stage.probe('teller'), await stage.probe('teller')];
  const changes = {
    'processor time': (pid) => ['prlimit64', pid, 0, ints(1000, 0, 1000, 0), 0],
    niceness: (pid) => ['setpriority', 0, pid, 1],
    'I/O priority': (pid) => ['ioprio_set', 1, pid, (2 << 13) | 7],
    processors: (pid) => ['sched_setaffinity', pid, 8, ints(1, 0)],
  };
  for (const [change, call] of Object.entries(changes)) {
    t.strictSame(
      [...(await inside.batch([call(outsider.pid), call(0)])), await free.call(...call(outsider.pid))],
      ['EPERM', 0, 0],
      change,
    );
  }
  const report = await until('a report', () => heard.reports[0]);
  t.strictSame(report.otherProcess, { pid: outsider.pid, program: PROBE }, 'the report names the outsider');
});

t.test("a rule on a capability is about the person's own, on the host", async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [{ deny: 'capability', names: 'sys_admin' }] });
  const top = '/srv/overlay';
  const mount = `mount -t overlay overlay -o lowerdir=${top}/lower,upperdir=${top}/upper,workdir=${top}/work ${top}/view`;
  await sh(`set -e; mkdir -p ${top}/{lower/folder,upper,work,view,point}; touch ${top}/lower/folder/deleted; ${mount}
    rm -r ${top}/view/folder; mkdir ${top}/view/folder; touch ${top}/view/folder/kept; umount ${top}/view; ${mount}`);
  t.teardown(() => sh(`umount ${top}/view ${top}/point`));

  t.match(
    await runAs('teller', ['ls', `${top}/view/folder`]),
    { stdout: /^kept\n$/ },
    'an overlay acts as its mounter',
  );
  t.match(
    await runAs('teller', ['bwrap', '--unshare-all', '--ro-bind', '/', '/', 'true']),
    { status: 0 },
    'a sandbox uses only those of its own namespace',
  );
  const outcomes = [];
  for (const user of ['teller', 'visitor']) {
    const privileged = await probe('root', withCapabilities(user, ['sys_admin']));
    outcomes.push(await privileged.call('mount', 'tmpfs', `${top}/point`, 'tmpfs'));
  }
  t.strictSame(outcomes, ['EPERM', 0], 'the real one is denied');
});
