import { chmodSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import t from 'tap';
import { checkInstalledKernels } from '../../../daemon/setup/installed-kernels.js';
import { checkLoad } from '../../../daemon/setup/kernel-checks.js';
import { INSTALL_DIR, productFiles, thisTree } from '../../../daemon/setup/layout.js';
import { notingLoadFailure } from '../../../daemon/system/load-note.js';
import { KernelError } from '../../../kernel/index.js';
import { run } from '../../support/process.js';
import { FakeSystem } from './fake.js';

const HOOK = '/etc/kernel/postinst.d/zz-pulse-mac';
const NOTE = '/run/pulsed/load-failure';
const moduleOf = (release) => ({ [`/lib/modules/${release}/updates/dkms/pulsek.ko.xz`]: '' });

t.test('doctor: each installed kernel has a finding', async (t) => {
  const system = new FakeSystem(t, { ...moduleOf('6.1.0-59-amd64'), ...moduleOf('7.0'), ...moduleOf('9.0') });
  system.installed = {
    [system.release]: [],
    '6.12': [],
    '7.0': [],
    '8.0': ['it lacks a hook'],
    '9.0': new Error('it is damaged'),
  };
  t.match(checkInstalledKernels(system), {
    'linux-6.1.0-59-amd64': { status: 'ok' },
    'linux-6.12': { status: 'warning', detail: /^pulsek.ko is not built/, fix: 'linux-headers-6.12 ' },
    'linux-7.0': { status: 'ok' },
    'linux-8.0': { status: 'warning', detail: /^it lacks a hook; pulsek.ko is not/, fix: 'Booting 8.0 would lock out' },
    'linux-9.0': { status: 'warning', detail: /^it is damaged$/, fix: 'one workstation first' },
  });
  t.match(checkInstalledKernels(system.write({ [NOTE]: 'refused' })), {
    'linux-6.1.0-59-amd64': { status: 'warning', detail: 'did not load' },
    'linux-7.0': { status: 'ok' },
  });
});

t.test('doctor knows of a failed load until one succeeds', async (t) => {
  const system = new FakeSystem(t);
  const logged = [];
  const opening = (openEnforcer) => () =>
    notingLoadFailure({
      paths: { run: system.path('/run/pulsed') },
      log: (line) => logged.push(line),
      openEnforcer,
    }).openEnforcer({});
  const refused = opening(() => {
    throw new KernelError('load-failed', 'Linux refused pulsek');
  });
  t.throws(refused, { code: 'load-failed' }, 'a note that cannot be written hides nothing');
  t.match([logged, checkLoad(system)], [[/could not write/], undefined]);

  mkdirSync(system.path('/run/pulsed'), { recursive: true });
  t.throws(refused, { code: 'load-failed' });
  t.match(checkLoad(system), { status: 'failed', detail: /^Linux refused pulsek$/ });
  t.equal(opening(() => 'the enforcer')(), 'the enforcer');
  t.equal(checkLoad(system), undefined);
});

t.test("the kernel hook never fails, and keeps off debconf's input and output", async (t) => {
  const system = new FakeSystem(t);
  const { from } = productFiles(thisTree).find(({ path }) => path === HOOK);
  t.ok(statSync(from).mode & 0o100, 'run-parts will run it');
  system.write({ [HOOK]: readFileSync(from, 'utf8').replace(INSTALL_DIR, system.path(INSTALL_DIR)) });
  const hook = () => run(['sh', '-c', `sh ${system.path(HOOK)} 9.0 /image; echo $?; cat`], { input: 'for debconf' });
  t.match(await hook(), { stdout: /^0\nfor debconf$/, stderr: /^$/ }, 'after the package is removed');

  system.write({
    [`${INSTALL_DIR}/dist/daemon/setup/kernel-hook.js`]: '',
    [`${INSTALL_DIR}/bin/node`]: 'cat; echo "$2 $3"; exit 1',
  });
  chmodSync(system.path(`${INSTALL_DIR}/bin/node`), 0o755);
  t.match(await hook(), { stdout: /^0\nfor debconf$/, stderr: /^9.0 \/image\n.*Linux 9.0 could not be checked/ });
});
