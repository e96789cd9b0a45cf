import { utimesSync } from 'node:fs';
import t from 'tap';
import * as checks from '../../../daemon/setup/checks.js';
import { formatFindings } from '../../../daemon/setup/finding.js';
import { checkKernel, checkLsm, checkModule, checkSecureBoot } from '../../../daemon/setup/kernel-checks.js';
import { preflight, finishUpgrade } from '../../../daemon/setup/setup.js';
import { mintBank, tamper } from '../../support/mint.js';
import { FakeSystem } from './fake.js';

const LSM = '/sys/kernel/security/lsm';
const SECURE_BOOT = '/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c';

t.test('doctor: the kernel', async (t) => {
  const system = new FakeSystem(t);
  t.equal(checkKernel(system).status, 'ok');
  system.problems = ['the kernel is too old'];
  t.match(checkKernel(system), { status: 'failed', detail: 'too old', fix: 'apt install linux-image-amd64' });
});

t.test("doctor: Ubuntu's LSM list is kept whole in the fix", async (t) => {
  const system = new FakeSystem(t, { [LSM]: 'lockdown,capability,landlock,yama,apparmor' });
  t.match(checkLsm(system), { status: 'failed', fix: 'lsm=lockdown,capability,landlock,yama,apparmor,bpf to GRUB' });
  system.write({ '/boot/config-6.1.0-59-amd64': '# CONFIG_BPF_LSM is not set\n' });
  t.match(checkLsm(system), { status: 'failed', detail: 'without CONFIG_BPF_LSM' });
  t.equal(checkLsm(system.write({ [LSM]: 'capability,bpf' })).status, 'ok');
});

t.test('doctor: the module and Secure Boot', async (t) => {
  const answers = {};
  const system = new FakeSystem(t, { [SECURE_BOOT]: '\x06\0\0\0\0' }, answers);
  t.match(checkSecureBoot(system), { status: 'ok', detail: 'off' });
  t.match(checkModule(system), { status: 'warning', fix: 'linux-headers-6.1.0-59-amd64' });
  answers['modinfo pulsek'] = '';
  t.match(checkModule(system), { status: 'warning', fix: 'modprobe pulsek' });
  system.write({ [SECURE_BOOT]: '\x06\0\0\0\x01' });
  t.match(checkSecureBoot(system), { status: 'warning', fix: 'mokutil --import' });
  system.write({ '/sys/module/pulsek/refcnt': '1' });
  t.strictSame([checkSecureBoot(system).status, checkModule(system).status], ['ok', 'ok']);
});

t.test('doctor: pcscd', async (t) => {
  const answers = {};
  const system = new FakeSystem(t, {}, answers);
  const check = () => checks.checkPcscd(system, '/tree');
  t.match(check(), { status: 'ok', detail: 'directly over USB' });
  system.write({ '/run/pcscd/pcscd.comm': '' });
  t.match(check(), { status: 'warning', fix: 'apt install libccid' });
  system.write({ '/etc/libccid_Info.plist': '' });
  t.match(check(), { status: 'warning', fix: 'libpcsclite-dev' });
  answers[process.execPath] = '';
  t.match(check(), { status: 'ok', detail: 'through it' });
});

t.test('doctor: the clock', async (t) => {
  const answers = { timedatectl: 'no\n' };
  const system = new FakeSystem(t, { '/var/lib/pulsed/state': '' }, answers);
  t.match(checks.checkClock(system), { status: 'warning', fix: 'set-ntp true' });
  answers.timedatectl = 'yes\n';
  t.equal(checks.checkClock(system).status, 'ok');
  utimesSync(system.path('/var/lib/pulsed/state'), 86400, 86400);
  t.match(checks.checkClock(system, 0), { status: 'failed', detail: /reads 1970-01-01T00:00 UTC.*seen 1970-01-02/ });
});

t.test('doctor: PAM', async (t) => {
  const system = new FakeSystem(t);
  const check = (text) => checks.checkPam(system.write({ '/etc/pam.d/common-auth': text }));
  t.match(check('# auth required pam_pulse.so\n'), { status: 'failed', fix: 'pulsectl setup' });
  t.match(check('auth required pam_pulse.so\n'), { status: 'failed', detail: 'only root can log in' });
  system.write({ '/lib/x86_64-linux-gnu/security/pam_pulse.so': '' });
  t.equal(check('auth required pam_pulse.so\nauth required pam_unix.so\n').status, 'ok');
  t.match(check('auth sufficient pam_unix.so\nauth required pam_pulse.so\n'), {
    status: 'warning',
    detail: 'pam_unix comes',
  });
});

t.test('someone must be able to become root without a token', async (t) => {
  const site = { governed: { users: ['manager'], groups: ['token-users'] } };
  const shadow = (root) => `root:${root}:\nadmin:$y$x:\nmanager:$y$x:\nteller:$y$x:\nlocked:!$y$x:\n`;
  const system = new FakeSystem(
    t,
    {},
    { 'id -Gn -- teller': 'teller token-users\n', 'id -u -- admin': '1000\n', id: 'sudo\n' },
  );
  const check = (root, sudoers) =>
    checks.checkRecovery(system.write({ '/etc/shadow': shadow(root), '/etc/group': `sudo:x:27:${sudoers}\n` }), site);
  t.equal(check('$y$x', '').status, 'ok');
  t.match(check('*', 'teller,admin'), { status: 'ok', detail: /^admin / });
  t.match(check('!$y$x', 'teller,manager,locked'), { status: 'failed', fix: 'passwd root' });
  site.governed = { users: ['1000', 'MANAGER'], groups: ['Token-Users'] };
  t.match(check('*', 'teller,manager,admin'), { status: 'failed' }, 'however the site spells them');
});

t.test('setup takes only a site that verifies and may follow the installed one', async (t) => {
  const bank = await mintBank({ serial: 5 });
  const [older, newer, stranger] = [
    await mintBank({ serial: 4 }, bank.root),
    await mintBank({ serial: 6 }, bank.root),
    await mintBank(),
  ];
  const system = new FakeSystem(t, { [checks.ROOT_KEY]: bank.rootPem, [checks.SITE]: bank.signedSite });
  const offer = (rootPem, site, more = {}) => {
    system.write({ '/key': rootPem, '/site': site });
    const options = { rootKey: system.path('/key'), site: system.path('/site'), ...more };
    return preflight(system, '/tree', options).find(({ check }) => check === 'site');
  };
  t.match(offer(bank.rootPem, newer.signedSite), { status: 'ok', detail: 'example-bank, serial 6' });
  t.match(offer(bank.rootPem, older.signedSite), {
    status: 'failed',
    detail: 'serial 4 is older than the installed 5',
  });
  t.match(offer(bank.rootPem, tamper(newer.signedSite)), {
    status: 'failed',
    detail: /site is refused: .*was altered/,
  });
  t.match(offer('nonsense', newer.signedSite), { status: 'failed', detail: '/key is refused' });
  t.match(offer(stranger.rootPem, stranger.signedSite), { status: 'failed', fix: '--replace-root-key' });
  t.equal(offer(stranger.rootPem, stranger.signedSite, { replaceRootKey: true }).status, 'ok');
  t.equal(offer(bank.rootPem, bank.signedSite).status, 'ok');
  t.match(offer(bank.rootPem, await bank.signSite({ mode: 'strict' })), { status: 'failed', fix: 'higher serial' });
  system.write({ [checks.SITE]: 'damaged' });
  t.match(offer(stranger.rootPem, stranger.signedSite), { status: 'failed', fix: '--replace-root-key' });
  t.equal(offer(bank.rootPem, newer.signedSite).status, 'ok');
});

t.test('an upgrade that would lock people out warns, and leaves the old services running', async (t) => {
  const bank = await mintBank();
  let restarts = 0;
  const answers = { [process.execPath]: '', 'systemctl try-restart': () => void restarts++ };
  const system = new FakeSystem(
    t,
    {
      [LSM]: 'bpf',
      [checks.ROOT_KEY]: bank.rootPem,
      [checks.SITE]: tamper(bank.signedSite),
      '/etc/pam.d/common-auth': 'auth x pam_pulse.so\n',
      '/etc/shadow': 'root:!:\n',
      ...Object.fromEntries(checks.NATIVE_PARTS.map((part) => [`/tree/${part}`, ''])),
    },
    answers,
  );
  const written = t.capture(process.stderr, 'write', () => true);
  t.throws(() => finishUpgrade(system, '/tree'), { code: 'not-ready', message: /fails a check \(site\)/ });
  t.match([restarts, written.args().join()], [0, /was altered/]);

  finishUpgrade(system.write({ [checks.SITE]: bank.signedSite }), '/tree');
  t.equal(restarts, 2, 'with a site that it accepts, it takes over');
  t.match(written.args().join(), /root has no password/, 'and still warns of what else is wrong');

  let starts = 0;
  Object.assign(answers, { 'systemctl is-failed pulsed': '', 'systemctl restart': () => void starts++ });
  finishUpgrade(system, '/tree');
  t.equal(starts, 2, 'a pulsed that had given up is started');
});

t.test('findings are safe for a terminal', async (t) => {
  t.notOk(formatFindings([{ check: 'site', status: 'failed', detail: '\x1b[2J', fix: 'x' }]).includes('\x1b'));
});
