import fc from 'fast-check';
import t from 'tap';
import { checkDesktop } from '../../../daemon/setup/desktop-checks.js';
import { adaptGreeter, restoreGreeter } from '../../../daemon/setup/greeter.js';
import { checkPamServices, stackOf } from '../../../daemon/setup/pam-services.js';
import { FakeSystem } from './fake.js';

const COMMON = {
  'common-auth': 'auth [success=2 default=die] pam_pulse.so\nauth required pam_unix.so',
  'common-account': 'account [ignore=ignore default=die] pam_pulse.so',
};
const pamFiles = (services) =>
  Object.fromEntries(Object.entries({ ...COMMON, ...services }).map(([name, text]) => [`/etc/pam.d/${name}`, text]));
const statuses = (rows) => Object.fromEntries(Object.entries(rows).map(([name, { status }]) => [name, status]));

const site = { governed: { users: ['teller', 'root'] } };
const GDM = { '/usr/share/gdm/dconf/00-upstream-settings': '' };

t.test('each service that would skip the token is named, and no other', async (t) => {
  const system = new FakeSystem(t, {
    ...pamFiles({
      login: 'auth requisite pam_nologin.so\n# auth sufficient pam_permit.so\n@include common-auth',
      su: 'auth sufficient pam_rootok.so\nauth substack common-auth',
      'su-l': 'auth \\\n  include su',
      'sddm-greeter': 'auth required pam_permit.so',
      'sudo.dpkg-old': 'auth required pam_unix.so',
      'gdm-fingerprint': 'auth required pam_fprintd.so\n@include common-account',
      sudo: '-auth [success=done default=ignore] /lib/security/pam_u2f.so cue\n@include common-auth',
      'lightdm-autologin': 'AUTH required pam_permit.so\naccount required pam_unix.so',
    }),
    '/usr/lib/pam.d/kde-fingerprint': 'auth required pam_fprintd.so\n@include common-account',
    '/usr/lib/pam.d/login': 'auth required pam_permit.so',
  });
  const rows = checkPamServices(system);
  t.same(statuses(rows), {
    sessions: 'ok',
    'pam-kde-fingerprint': 'warning',
    'pam-lightdm-autologin': 'failed',
    'pam-sudo': 'warning',
  });
  t.match(rows.sessions.detail, /: gdm-fingerprint$/);
  t.match(rows['pam-sudo'], { detail: /^pam_u2f /, fix: '/etc/pam.d/sudo' });
  t.same(checkPamServices(system.write({ '/etc/pam.d/common-auth': 'auth required pam_unix.so' })), {}, 'when off');
});

t.test('fuzz: files that include one another, or hold anything, are read to an end', async (t) => {
  const system = new FakeSystem(t);
  const word = fc.oneof(fc.constantFrom('auth', '@include', 'include', 'a', 'b', '[', ']', '\\', '#'), fc.string());
  const file = fc.array(fc.array(word, { maxLength: 4 })).map((lines) => lines.map((w) => w.join(' ')).join('\n'));
  const property = fc.property(file, file, (a, b) => {
    const stack = stackOf(
      system.write(pamFiles({ a: `auth required pam_first.so\n@include b\n${a}`, b })),
      'a',
      'auth',
    );
    return stack[0] === 'pam_first';
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 100 }));
});

t.test("a governed user's automatic login is named, with its file", async (t) => {
  const settings = {
    '/etc/gdm3/daemon.conf': '[daemon]\nAutomaticLogin = USER\nAutomaticLoginEnable = True\n',
    '/etc/gdm3/custom.conf': '[daemon]\nTimedLoginEnable=true\nTimedLogin=USER\n',
    '/etc/sddm.conf.d/kde.conf': '[Autologin]\nSession=plasma\nUser=USER\n',
    '/etc/lightdm/lightdm.conf': '[Seat:*]\n#autologin-user=\nautologin-user=USER\n',
    '/etc/systemd/system/getty@tty1.service.d/a.conf': '[Service]\nExecStart=-/sbin/agetty --autologin USER %I\n',
  };
  const system = new FakeSystem(t);
  for (const [file, text] of Object.entries(settings)) {
    const check = (user) => checkDesktop(system.write({ [file]: text.replace('USER', user) }), site);
    t.match(check('teller'), { autologin: { status: 'failed', detail: /^teller /, fix: file } });
    for (const free of ['root', 'visitor']) t.same(check(free), {});
  }
  system.write({ '/etc/gdm3/daemon.conf': '[daemon]\n# AutomaticLoginEnable=true\nAutomaticLogin=teller\n' });
  t.same(checkDesktop(system, site), {});
});

t.test('setup keeps the greeter from turning to smartcards, and undoes that', async (t) => {
  let reloads = 0;
  const system = new FakeSystem(t, {}, { 'systemctl is-active gdm': '', 'systemctl reload gdm': () => void reloads++ });
  adaptGreeter(system);
  t.notOk(system.has('/usr/share/gdm'));
  t.same(statuses(checkDesktop(system.write(GDM), site)), { greeter: 'warning' });
  for (let runs = 0; runs < 2; runs++) adaptGreeter(system);
  t.same(statuses(checkDesktop(system, site)), { greeter: 'ok' });
  restoreGreeter(system);
  t.same([system.list('/usr/share/gdm/dconf'), reloads], [['00-upstream-settings'], 2]);
});

t.test('under GNOME, an empty or locked password, a built-in reader and USB protection are named', async (t) => {
  let setting = 'true\n';
  const system = new FakeSystem(t, GDM, { gsettings: () => setting });
  const withHash = (hash) =>
    checkDesktop(system.write({ '/etc/shadow': `root:!:1::\nvisitor::1::\nteller:${hash}:1::\n` }), site).passwords;
  t.match(withHash(''), { status: 'failed', detail: /refuses teller$/ });
  t.match(withHash('!$6$x'), { status: 'warning', detail: /hides teller,/ });
  for (const hash of ['*', '$6$x']) t.equal(withHash(hash), undefined);

  const rows = () => Object.keys(checkDesktop(system, site));
  t.same(rows(), ['greeter']);
  system.write({ '/usr/sbin/usbguard-dbus': '', '/lib/x86_64-linux-gnu/security/pam_fprintd.so': '' });
  t.same(rows(), ['greeter', 'fingerprint', 'usbguard']);
  setting = 'false\n';
  t.same(rows(), ['greeter']);
});
