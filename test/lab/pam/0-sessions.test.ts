// Stacks that leave out the token, sessions that logind knows, and what the rest of the stack is handed.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { asUser, auditMessages, login, plug, run, sh, start, unplug, until } from '../../support/guest.js';
import { admits, cutOff, hurry, reaches, unlock } from '../login/support.js';

const SKIPPED = /does not ask for your token/;
/** What GDM tells PAM. */
const DESKTOP = ['-E', 'XDG_SEAT=seat0', '-E', 'XDG_VTNR=7', '-E', 'XDG_SESSION_TYPE=wayland'];
const onTerminal = (command) => run(['script', '-qefc', command, '/dev/null']);

function addService(t, name, ...lines) {
  writeFileSync(`/etc/pam.d/${name}`, `${lines.join('\n')}\n`);
  t.teardown(() => rmSync(`/etc/pam.d/${name}`));
}

t.test('without the token there is no desktop or console, though su still works', async (t) => {
  await hurry();
  addService(t, 'gdm-autologin', 'auth required pam_permit.so', '@include common-account');
  const autologin = (user) => run(['pamtester', ...DESKTOP, 'gdm-autologin', user, 'authenticate', 'acct_mgmt']);
  t.match(await autologin('teller'), { status: 1, stderr: SKIPPED });
  t.match(await autologin('visitor'), { status: 0 });
  t.match((await auditMessages('login-refused', 'teller')).at(-1), /through gdm-autologin .*\(token-skipped\)/);

  addService(t, 'nodm', '@include common-session');
  t.match(await run(['pamtester', '-I', 'tty=:0', 'nodm', 'teller', 'open_session']), { status: 1, stderr: SKIPPED });
  t.match(await onTerminal('exec login -f teller'), { status: 1, stdout: SKIPPED });
  t.match(await sh('su teller -c "id -un" </dev/tty3'), 'teller');

  addService(t, 'xdm', 'auth required pam_unix.so', 'account required pam_unix.so');
  const { stdout } = await run('pulsectl doctor');
  t.match(stdout, /^failed +pam-xdm +pam_unix can give .*\n +Fix: Add "@include common-account"/m);
  t.same(stdout.match(/ pam-\S+/g), [' pam-xdm'], "none of Debian's own services is named");
});

t.test('a password that has expired is not demanded, but an account that has expired is closed', async (t) => {
  t.teardown(() => sh('for user in teller visitor; do chage -d 20000 -M -1 -I -1 -E -1 $user; done'));
  const cron = (user) => run(['pamtester', '-I', 'tty=cron', 'cron', user, 'acct_mgmt']);
  await plug('teller');
  for (const ageing of ['-d 0', '-d 1 -M 1 -I 1']) {
    await sh(`chage ${ageing} teller && chage ${ageing} visitor`);
    await admits(t, 'teller');
    t.match(await cron('teller'), { status: 0 });
    t.match(await cron('visitor'), { status: 1 });
  }
  await sh('chage -E 1 teller');
  t.match(await login('teller'), { status: 77, stderr: /account has expired/ });
});

t.test('GDM refuses an empty password, for which GNOME would not lock', async (t) => {
  t.teardown(() => sh('echo teller:teller | chpasswd --crypt-method SHA512 --sha-rounds 1000'));
  addService(t, 'gdm-password', '@include common-auth', '@include common-account');
  const greeter = () => run(['pamtester', ...DESKTOP, 'gdm-password', 'teller', 'authenticate', 'acct_mgmt']);
  await sh('passwd -d teller');
  t.match(await greeter(), { status: 1, stderr: /Your screen could not lock/ });
  await sh(`usermod --password '*' teller`);
  t.match(await greeter(), { status: 0 });
});

t.test('a session from before PULSE gets its grant by unlocking, and is asked to lock until it does', async (t) => {
  addService(t, 'earlier', 'account required pam_permit.so', 'session required pam_systemd.so');
  const logouts = (await auditMessages('logout', 'teller')).length;
  const seat = ['XDG_SEAT=seat0', 'XDG_VTNR=7', 'XDG_SESSION_TYPE=wayland'].flatMap((each) => ['-E', each]);
  await sh(['systemd-run', '--uid=teller', '-p', 'PAMName=earlier', ...seat, 'sleep', 'infinity']);
  const id = await until('the session', () => sh('loginctl show-user teller -p Display --value'));

  t.equal((await unlock('teller')).status, 0);
  t.equal(await reaches('teller'), true);
  t.equal((await auditMessages('logout', 'teller')).length, logouts, 'the end of the locker is no logout');

  const monitor = start(['busctl', 'monitor', '--json=short', '--match', "type='signal',member='Lock'"]);
  t.teardown(() => monitor.child.kill());
  await monitor.expect(/Monitoring/);
  await unplug('teller');
  await monitor.expect(/"Lock"[^]*"Lock"/);
  await cutOff('teller');

  await plug('teller');
  await unlock('teller');
  t.equal(await reaches('teller'), true);
  await sh(['loginctl', 'terminate-session', id]);
  await cutOff('teller');
  await unplug('teller');
});

for (const user of ['teller', 'contractor']) {
  t.test(`the stack is handed a password from the token of ${user}, which the root key recovers`, async (t) => {
    const keep = 'auth optional pam_exec.so expose_authtok quiet /usr/bin/tee /run/authtok';
    addService(t, 'keeper', '@include common-auth', keep);
    await plug(user);
    await sh(['pamtester', 'keeper', user, 'authenticate']);
    const password = readFileSync('/run/authtok', 'utf8').replace(/\0$/, '');
    t.match(password, /^(\w{5}-){5}\w{5}$/);
    t.equal(await sh(asUser(user, 'pulse-token keyring password')), password);
    await unplug(user);

    t.match(await run(['grep', '-r', password, '/var/lib/pulsed', '/run/pulsed', '/run/log']), { status: 1 });
    const desk = '--desk /lab/desk --passphrase-file /lab/secrets/passphrase';
    await sh(`pulse-token keyring export ${user} >/tmp/escrow`);
    t.match(await sh(`pulse-token keyring recover /tmp/escrow ${desk}`), new RegExp(`^${user} .* ${password}$`, 'm'));
  });
}
