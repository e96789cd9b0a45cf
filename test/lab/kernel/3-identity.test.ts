import { createHash } from 'node:crypto';
import {
  appendFileSync,
  chmodSync,
  chownSync,
  copyFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from 'node:fs';
import t from 'tap';
import { MAPS_VERSION } from '../../../kernel/layout.js';
import { asUser, hosts, sh, until } from '../../support/guest.js';
import { forbidden, leakedPackets } from './hosts.js';
import { CLONE, installProbe, ints, O, reading, udp } from './probe.js';
import { heard, idsOf, PROBE, rulesOf, scene } from './pulsek.js';

const LOADER = '/lib64/ld-linux-x86-64.so.2';

const reach = (probe) => probe.attempt(...udp(hosts.internet));
const granted = (subject) => ({ token: [{ allow: 'connect', to: 'internet', ...subject }] });

/** What the teller's policy gives, seen from any process. */
async function isTeller(t, probe, how) {
  const outcomes = [udp(hosts.intranet), udp(forbidden[4]), reading('/srv/hr/staff.txt')].map((calls) =>
    probe.attempt(...calls),
  );
  t.strictSame(await Promise.all(outcomes), ['ok', 'EPERM', 'EACCES'], how);
}

function setuidRoot() {
  chmodSync(installProbe('/opt/probes/setuid'), 0o4755);
  return '/opt/probes/setuid';
}

t.test('the policy follows the person', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: rulesOf('teller') });
  const before = await leakedPackets();
  const { uid } = idsOf('teller');

  const setuid = await probe('root', [
    'sh',
    '-c',
    `echo ${uid} >/proc/self/loginuid && exec "$@"`,
    '-',
    ...asUser('teller', [setuidRoot()]),
  ]);
  t.equal(await setuid.call('geteuid'), 0);
  await isTeller(t, setuid, 'in a setuid program');
  const report = await until('the report', () => heard.reports.find(({ actor }) => actor.pid === setuid.pid));
  t.match(report.actor, { person: uid, uid, euid: 0, loginuid: uid }, 'whose denial is logged with all three ids');
  await setuid.must(['setresuid', 0, 0, 0], ['become', PROBE], ['fork']);
  await isTeller(t, setuid, 'with every uid set to root');
  await setuid.must(['setresuid', ...Array(3).fill(idsOf('visitor').uid)], ['become', PROBE]);
  await isTeller(t, setuid, 'and then to an ordinary user');

  writeFileSync('/etc/sudoers.d/probe', `teller ALL=(ALL) NOPASSWD: ${PROBE}\n`);
  const sudo = await probe('teller', ['sudo', PROBE]);
  t.equal(await sudo.call('getuid'), 0);
  await isTeller(t, sudo, 'under sudo');

  appendFileSync('/etc/subuid', 'teller:900000:10\n');
  const mapped = await probe('teller');
  await mapped.must(['unshare', CLONE.newuser]);
  await sh(asUser('teller', ['newuidmap', String(mapped.pid), '0', String(uid), '1', '1', '900000', '10']));
  await isTeller(t, mapped, 'as root of a user namespace');
  await mapped.must(['setresuid', 1, 1, 1]);
  t.match(readFileSync(`/proc/${mapped.pid}/status`, 'utf8'), /Uid:\t900000\t/);
  await isTeller(t, mapped, 'under a subordinate uid');
  t.equal(await leakedPackets(), before);
});

t.test('a governed user who becomes root cannot detach pulsek or edit its tables', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: rulesOf('teller') });
  const [teller, root] = [await probe('teller', [setuidRoot()]), await probe('root')];
  await teller.must(['setresuid', 0, 0, 0]);
  const programs = `/sys/fs/bpf/pulsek/${readdirSync('/sys/fs/bpf/pulsek').find((name) => name.startsWith('programs-'))}`;
  const listMaps = ['bpf', 12, Buffer.alloc(16), 16];
  const readMemory = ['open', `/proc/${process.pid}/mem`, O.rdwr];
  t.equal(await root.attempt(listMaps, readMemory), 'ok', 'root itself can');
  const attempts = {
    'the bpf system call': [listMaps, 'EPERM'],
    'removing a pin': [['unlink', `${programs}/${readdirSync(programs)[0]}`], 'EPERM'],
    'moving the pins': [['rename', programs, `${programs}-moved`], 'EPERM'],
    'unmounting them': [['umount2', '/sys/fs/bpf', 0], 'EPERM'],
    'unmounting what holds them': [['umount2', '/sys', 2], 'EPERM'],
    'removing the module': [['delete_module', 'pulsek', 0], 'EAGAIN'],
    'tracing the daemon': [['ptrace', 0x4206, process.pid], 'EPERM'],
    "opening the daemon's memory": [readMemory, 'EACCES'],
    "opening the kernel's": [['open', '/dev/mem', O.rdwr], 'EPERM'],
  };
  for (const [what, [call, errno]] of Object.entries(attempts)) t.equal(await teller.call(...call), errno, what);
  const pinned = `/sys/fs/bpf/pulsek/maps-${MAPS_VERSION}/state`;
  const map = (keySize) => ['bpf', 0, ints(1, keySize, 1, 8), 16];
  t.strictSame(
    [await teller.attempt(map(9), ['mkdir', '/sys/fs/bpf/snap', 0o700]), await teller.call(...map(4))],
    ['ok', 'EPERM'],
    'only the map and the folder of a device filter can be made',
  );
  t.equal(await teller.call('mkdir', '/sys/fs/bpf/pulsek/snap', 0o700), 'EPERM');
  t.strictSame(
    [await teller.attempt(['open_pinned', pinned]), await root.attempt(['open_pinned', pinned])],
    ['EPERM', 'ok'],
  );
  await isTeller(t, teller, 'and the policy still holds');
});

/** Makes the probe's next child take a pid that has just been given up. */
async function forkAs(probe, pid) {
  await until(`pid ${pid} to come round again`, async () => {
    writeFileSync('/proc/sys/kernel/ns_last_pid', String(pid - 1));
    if ((await probe.call('fork')) === pid) return true;
    await probe.call('exit_group', 0);
  });
}

t.test('a process that reuses a pid inherits no grant and no answer', async (t) => {
  const { govern, probe } = await scene(t);
  const teller = await probe('teller');
  const pid = await teller.call('fork');
  govern('teller', { admin: [{ allow: 'connect', to: 'internet', pid }], token: [{ ask: 'connect', to: 'intranet' }] });
  t.equal(await reach(teller), 'ok');

  await teller.must(...udp(hosts.intranet).slice(0, 1));
  const killed = teller.call(...udp(hosts.intranet)[1]);
  const question = await until('the question', () => heard.questions[0]);
  process.kill(pid, 'SIGKILL');

  t.equal(await killed, 128 + 9, 'a process can be killed while it waits');
  await forkAs(teller, pid);
  question.answer(true);
  heard.answer = ({ answer }) => answer(false);
  t.strictSame([await reach(teller), await teller.attempt(...udp(hosts.intranet))], ['EPERM', 'EPERM']);
});

t.test('a program is what was started from its path', async (t) => {
  const { govern, probe } = await scene(t);
  const program = installProbe('/opt/probes/allowed');
  govern('teller', granted({ program }));
  const old = await probe('teller', [program]);
  renameSync(installProbe(`${program}.new`), program);
  t.equal(await reach(old), 'ok', 'it keeps its identity when its file is replaced');
  t.equal(await reach(await probe('teller', [program])), 'ok', 'and so does the replacement');
  t.equal(
    await reach(await probe('teller', [installProbe(`${program} (deleted)`)])),
    'EPERM',
    'a look-alike gets none',
  );
  t.equal(await reach(await probe('teller', [LOADER, program])), 'EPERM', 'nor does the loader');
  await old.must(['become', PROBE, program]);
  t.equal(await reach(old), 'EPERM', 'nor a program that it starts, with a forged argv[0]');

  const replacements = {
    'bound over the path': `mount --bind ${PROBE} ${program}`,
    'at the same path on a private mount': `exec 3<${PROBE} && mount -t tmpfs tmpfs /opt/probes && install /dev/fd/3 ${program}`,
  };
  for (const [what, commands] of Object.entries(replacements)) {
    const impostor = await probe('teller', [
      'unshare',
      '--map-root-user',
      '--mount',
      'sh',
      '-c',
      `${commands} && exec ${program}`,
    ]);
    t.equal(await reach(impostor), 'EPERM', `nor one ${what}`);
  }
});

t.test('a pinned program is its content too', async (t) => {
  const { govern, probe } = await scene(t);
  await sh('for name in one two; do mkdir /tmp/mount-$name && mount -t tmpfs tmpfs /tmp/mount-$name; done');
  const [program, elsewhere] = ['one', 'two'].map((name) => installProbe(`/tmp/mount-${name}/app`));
  govern('teller', granted({ program, sha256: createHash('sha256').update(readFileSync(program)).digest('hex') }));
  const runs = async (path) => {
    const started = await probe('teller', [path]);
    return reach(started).finally(() => started.stop());
  };
  t.strictSame(
    [await runs(program), await runs(elsewhere)],
    ['ok', 'EPERM'],
    'the same bytes on another mount are another program',
  );
  appendFileSync(program, 'changed');
  t.equal(await runs(program), 'EPERM', 'an impostor at the path gets nothing');
  copyFileSync(elsewhere, program);
  t.ok(
    await until('the pin to hold again', async () => (await runs(program)) === 'ok'),
    'the true bytes are recognised again',
  );
});

t.test('scripts, the loader and preloaded libraries', async (t) => {
  const { govern, probe } = await scene(t);
  const [binary, script, library] = ['true', 'script', 'library.so'].map((name) => `/home/teller/${name}`);
  copyFileSync('/usr/bin/true', binary);
  copyFileSync('/lib/x86_64-linux-gnu/libz.so.1', library);
  writeFileSync(script, `#!/bin/bash\necho >/dev/udp/${hosts.internet}/7 || exit 3\n`, { mode: 0o755 });
  for (const path of [binary, script, library]) chownSync(path, idsOf('teller').uid, 0);
  const runs = [
    [binary],
    [LOADER, binary],
    [script],
    ['/bin/bash', script],
    ['/usr/bin/env', `LD_PRELOAD=${library}`, 'grep', '-q', `r-xp.*${library}`, '/proc/self/maps'],
  ];

  govern('teller', granted({ program: script }));
  const teller = await probe('teller');
  const outcomes = () => teller.batch(runs.map((words) => ['run', ...words]));
  t.strictSame(
    await outcomes(),
    [0, 0, 3, 3, 0],
    'a script runs as its interpreter, so a grant that names it gives nothing',
  );
  govern('teller', { token: [{ deny: 'exec', paths: '~' }] });
  t.strictSame(
    await outcomes(),
    ['EACCES', 127, 'EACCES', 3, 1],
    'a denied file does not run or load; an interpreter can still read one, within the same limits',
  );
});
