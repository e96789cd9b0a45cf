// A real notification server, dunst, on a real X server, with its buttons pressed as dunstctl presses them.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { runAs, sh, until } from '../../support/guest.js';
import { canRead, logIn, shAs, staffFile, startAs } from './support.js';

const env = { DISPLAY: ':7', DBUS_SESSION_BUS_ADDRESS: 'unix:path=/home/manager/bus' };

// dunst offers a notification's buttons through a menu program. This one picks the label that the test left for it.
const DUNSTRC = `[global]
font = DejaVu Sans 11
width = 460
markup = full
dmenu = /bin/sh /home/manager/menu
[urgency_normal]
timeout = 0
`;
const MENU = 'tee /home/manager/buttons | grep -F "#$(cat /home/manager/choice) ("';

t.test('the desktop', async (t) => {
  await logIn(t, 'manager');
  writeFileSync('/home/manager/dunstrc', DUNSTRC);
  writeFileSync('/home/manager/menu', MENU);
  const desktop = (command) => shAs('manager', command, { env });

  const noBus = await runAs('manager', 'pulsectl ask --desktop', { env });
  t.match(noBus, { status: 1, stderr: "cannot reach the desktop's session bus" });

  await sh('mkdir -p -m 1777 /tmp/.X11-unix');
  const xServer = startAs(t, 'manager', [
    'Xvfb',
    ':7',
    '-screen',
    '0',
    '640x240x24',
    '-displayfd',
    '1',
    '-extension',
    'GLX',
  ]);
  const bus = startAs(
    t,
    'manager',
    `exec dbus-daemon --session --print-address --address=${env.DBUS_SESSION_BUS_ADDRESS}`,
  );
  await Promise.all([xServer.expect(/^7$/m), bus.expect(/guid=/)]);
  const dunst = startAs(t, 'manager', ['dunst', '-config', '/home/manager/dunstrc', '-print'], { env });
  const autostart = readFileSync('/lab/src/daemon/plugins/desktop/pulse-ask.desktop', 'utf8');
  await desktop('gdbus wait --session --timeout 90 org.freedesktop.Notifications');
  const plugin = startAs(t, 'manager', /^Exec=(.*)/m.exec(autostart)[1].split(' '), { env });
  await plugin.expect(/listening/);

  async function onScreen(count) {
    const ended = () => dunst.child.signalCode ?? dunst.child.exitCode;
    await until(
      `${count} on screen`,
      async () => ended() !== null || (await desktop('dunstctl count displayed')) === `${count}`,
    );
    if (ended() !== null) throw new Error(`dunst ended with ${ended()}: ${dunst.output.stderr}`);
  }
  const screenshot = (name) => sh(`xwd -root -silent | convert xwd:- /lab/out/${name}.png`, { env });
  async function press(summary, label) {
    await dunst.expect(new RegExp(`summary: '${summary}`));
    await onScreen(1);
    writeFileSync('/home/manager/choice', label);
    await desktop('dunstctl context');
  }

  await t.test('a denial raises one quiet notification', async (t) => {
    await runAs('manager', 'nc -z 203.0.113.10 20');
    const [shown] = await dunst.expect(/summary: 'PULSE stopped nc[^]*?urgency: \w+/);
    t.match(shown, 'may not connect to 203.0.113.10:20 over TCP.');
    t.match(shown, 'urgency: NORMAL');
    await onScreen(1);
    await runAs('manager', 'nc -z 203.0.113.10 21-60; touch /srv/hr/new');
    await screenshot('denial');
    t.equal(dunst.output.stdout.match(/summary: 'PULSE stopped/g).length, 1);
    await desktop('dunstctl close-all');
  });

  await t.test('buttons answer a question', async (t) => {
    const once = canRead('manager', staffFile);
    await press('Allow cat\\?', 'Allow once');
    t.equal(await once, true);
    t.same(
      readFileSync('/home/manager/buttons', 'utf8')
        .match(/(?<=^#).*?(?= \()/gm)
        .sort(),
      ['Allow once', 'Allow…', 'Deny…'],
    );

    const always = canRead('manager', staffFile, 'head');
    await press('Allow head\\?', 'Allow…');
    await press('Allow head for how long', 'Always');
    t.equal(await always, true);
    t.match(await shAs('manager', 'pulsectl answers list && pulsectl answers forget --all'), '/usr/bin/head may read');
  });

  await t.test('markup stays text, a forged press counts for nothing, and dismissing denies', async (t) => {
    const path = '/srv/hr/<b>pay & "bonus"\n.txt';
    writeFileSync(path, '');
    t.teardown(() => sh(['rm', path]));
    const reading = canRead('manager', path);
    const [shown, id] = await dunst.expect(/summary: 'Allow cat[^]*?\bid: (\d+)/);
    t.match(shown, '/srv/hr/&lt;b&gt;pay &amp; "bonus"\\x0a.txt');
    await onScreen(1);
    await screenshot('question');

    const signal = `/org/freedesktop/Notifications org.freedesktop.Notifications.ActionInvoked uint32:${id} string:once`;
    const names = await desktop('dbus-send --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.ListNames');
    for (const name of names.match(/:1\.\d+/g)) await desktop(`dbus-send --type=signal --dest=${name} ${signal}`);
    await desktop('dunstctl close');
    t.equal(await reading, false);
  });

  await t.test('a question that is answered elsewhere leaves the screen', async (t) => {
    const script = startAs(t, 'manager', ['pulsectl', 'ask', '--json']);
    await script.expect(/listening/);
    const reading = canRead('manager', staffFile);
    await onScreen(1);
    script.child.stdin.end('allow\n');
    t.equal(await reading, true);
    await onScreen(0);
  });

  bus.child.kill();
  t.match(await plugin.result, { status: 0, stderr: /^listening\n$/ }, 'it ends with the session');
});
