// The programs that people really log in with, each on a terminal.
import { appendFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { sendControl } from '../../../firmware-sim/cli/control.js';
import {
  asUser,
  curl,
  hosts,
  login,
  openSession,
  plug,
  sh,
  start,
  tokenOf,
  unplug,
  until,
} from '../../support/guest.js';
import { admits, reaches, unlock, hurry } from '../login/support.js';

const onTerminal = (command, env) => start(['script', '-qefc', command, '/dev/null'], { env, seconds: 200 });
const intranet = curl(hosts.intranet).join(' ');
const sensorWaits = async () => (await sendControl(tokenOf('teller'), {})).waitingForFinger;

t.test('login on a terminal, with a name and without', async (t) => {
  await hurry();
  await plug('teller');
  for (const name of ['teller', '']) {
    const terminal = onTerminal('exec login');
    await terminal.expect(/login: /);
    terminal.child.stdin.write(`${name}\n`);
    await terminal.expect(/Touch the sensor[^]*\$ $/);
    terminal.child.stdin.write(`id -un; ${intranet}; exit\n`);
    t.match((await terminal.result).stdout, /teller\r\nHello from the intranet/);
  }
  t.equal(await reaches('teller'), false);
});

t.test("su takes the target's finger, whatever the caller's environment says", async (t) => {
  const env = ['XDG_CONFIG_HOME=/tmp', 'NODE_OPTIONS=--require=/tmp/absent.js', 'PCSCLITE_CSOCK_NAME=/tmp/absent'];
  const su = await onTerminal([...asUser('visitor', [...env, 'su', 'teller', '-c']), `'${intranet}'`].join(' ')).result;
  t.match(su, { status: 0, stdout: /Touch the sensor[^]*Hello from the intranet/ });
  t.notMatch(su.stdout, /Password/);
});

t.test('sudo takes a finger in place of a password, and leaves the session its grant', async (t) => {
  writeFileSync('/etc/sudoers.d/teller', 'teller ALL=(ALL) ALL\n', { mode: 0o440 });
  const { status, stdout } = await onTerminal(`/lab/login teller sh -c 'sudo id -u && ${intranet}'`).result;
  t.equal(status, 0);
  t.match(stdout, /Touch the sensor[^]*Touch the sensor\s+0\s+Hello from the intranet/);
});

t.test('an unprivileged program may not authenticate anyone else', async (t) => {
  t.match(await unlock('visitor', 'teller'), { status: 1, stderr: /may only unlock the session of its own user/ });
  t.equal((await unlock('teller')).status, 0);
  t.equal(await reaches('teller'), false, 'and with no session, nothing is left granted');
});

t.test('while one login waits a second is told so, and Ctrl-C frees the token', async (t) => {
  await sendControl(tokenOf('teller'), { fingers: ['none'] });
  const first = onTerminal('exec /lab/login teller true');
  await first.expect(/Touch the sensor/);
  t.match(await login('teller'), { status: 77, stderr: /The token is in use/ });
  first.child.stdin.write('\x03');
  t.not((await first.result).status, 0);
  await until('the sensor to stop waiting', async () => !(await sensorWaits()));
  await sendControl(tokenOf('teller'), { fingers: ['teller'] });
  await admits(t, 'teller');
});

t.test("removal asks logind to lock the user's session and no other", async (t) => {
  const bystander = await openSession('visitor');
  const session = await openSession('teller');
  const [id] = /^ *(\S+) +1001 /m.exec(await sh('loginctl list-sessions --no-legend | tac')).slice(1);
  const path = await sh(
    `busctl call org.freedesktop.login1 /org/freedesktop/login1 org.freedesktop.login1.Manager GetSession s ${id}`,
  );
  const monitor = start(['busctl', 'monitor', '--json=short', '--match', "type='signal',member='Lock'"]);
  await monitor.expect(/Monitoring/);
  await unplug('teller');
  await monitor.expect(new RegExp(path.slice(2)));
  monitor.child.kill();
  t.equal((await monitor.result).stdout.match(/"Lock"/g).length, 1);
  await Promise.all([session.logout(), bystander.logout()]);
});

t.test('an account and its group may come from any name service', async (t) => {
  await sh(`getent passwd teller >/var/lib/extrausers/passwd; getent shadow teller >/var/lib/extrausers/shadow
    getent group teller token-users >/var/lib/extrausers/group
    sed -i '/^teller:/d; /^token-users:/d' /etc/passwd /etc/shadow /etc/group
    sed -i -E 's/^(passwd|group|shadow):.*/& extrausers/' /etc/nsswitch.conf`);
  appendFileSync('/var/lib/extrausers/passwd', 'alias:x:1001:1001::/home/teller:/bin/sh\n');
  await plug('teller');
  t.match(await login('teller', curl(hosts.intranet)), { status: 0, stdout: /Hello/, stderr: /Touch the sensor/ });
  t.notMatch((await unlock('teller', 'alias')).stderr, /Password/);
  await unplug('teller');
});
