import { mkdirSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { curl, hosts, run, runAs, sh } from '../../support/guest.js';
import { shAs, startAs } from './support.js';

t.test('root gives one instance more than its user has', async (t) => {
  const fetchBoth = `id -un; ${curl(hosts.intranet).join(' ')}; ${curl(hosts.internet).join(' ')}`;
  const granted = await run(['pulsectl', 'run', '--user', 'teller', '--connect', 'intranet:80', 'sh', '-c', fetchBoth]);
  t.match(granted, { status: 7, stdout: /^teller\nHello from the intranet\n$/ });
  t.equal((await runAs('teller', curl(hosts.intranet))).status, 7);
  t.match(await runAs('visitor', 'pulsectl run --user teller id'), { status: 1, stderr: 'only root may' });
});

t.test('a program whose rules are refused does not start', async (t) => {
  const refused = await runAs('visitor', 'pulsectl run --connect intranot echo started');
  t.match(refused, { status: 1, stdout: /^$/, stderr: /unknown zone or resource "intranot"/ });
});

t.test('a signal reaches a confined program, which is in a session of its own', async (t) => {
  const script = 'trap "exit 9" INT; echo ready; sleep 600';
  const launched = startAs(t, 'visitor', ['pulsectl', 'run', '--confine', 'sh', '-c', script]);
  await launched.expect(/ready/);
  launched.child.kill('SIGINT');
  t.equal((await launched.result).status, 9);
});

t.test('a desktop opens a document in a confined viewer', async (t) => {
  const [document, other] = ['/home/visitor/a "report" $1.txt', '/home/visitor/other.txt'];
  writeFileSync(document, 'the report\n');
  writeFileSync(other, 'private\n');
  mkdirSync('/usr/share/applications', { recursive: true });
  writeFileSync(
    '/usr/share/applications/viewer.desktop',
    `[Desktop Entry]\nType=Application\nName=Viewer\nExec=cat %f ${other}\nX-Pulse-Confine=true\n`,
  );
  t.teardown(() => sh('rm /usr/share/applications/viewer.desktop'));

  await shAs('visitor', 'pulsectl menu add');
  const wrapper = '/home/visitor/.local/share/applications/viewer.desktop';
  t.equal(await sh(['desktop-file-validate', wrapper]), '');
  // GLib starts the entry as GNOME's menu and file manager do. `cat` waits for the viewer to close the pipe.
  const opened = await shAs('visitor', ['sh', '-c', 'gio launch "$@" 2>&1 | cat', 'sh', wrapper, document]);
  t.equal(opened, `the report\n/usr/bin/cat: ${other}: Permission denied`);
  await shAs('visitor', 'pulsectl menu remove viewer');
});

t.test('what an entry grants does not depend on where the desktop starts it', async (t) => {
  const entry = '/usr/share/applications/notes.desktop';
  const install = (keys) =>
    writeFileSync(
      entry,
      `[Desktop Entry]\nType=Application\nName=Notes\nExec=cat notes/a\nX-Pulse-Confine=true\n${keys}`,
    );
  t.teardown(() => sh(['rm', '-r', entry, '/tmp/here', '/tmp/there']));
  await shAs('visitor', 'for d in here there; do mkdir -p /tmp/$d/notes && echo $d >/tmp/$d/notes/a; done');
  const startIn = (folder) => runAs('visitor', `cd /tmp/${folder} && pulsectl run --desktop notes`);

  install('X-Pulse-Read=notes\n');
  t.match(await startIn('here'), { status: 1, stdout: /^$/, stderr: '"notes", which is not one of' });

  install('');
  await shAs('visitor', 'cd /tmp/here && pulsectl menu add notes --read notes --read hr-share');
  t.match(await startIn('here'), { status: 0, stdout: 'here' });
  t.match(await startIn('there'), { status: 1, stderr: 'Permission denied' });
  await shAs('visitor', 'pulsectl menu remove notes');

  for (const command of ['menu add notes --read hr-shar', 'run --read hr-shar true']) {
    t.match(await runAs('visitor', `pulsectl ${command}`), { status: 1, stderr: 'did you mean "hr-share"' });
  }
});

t.test("everyone's menu is confined, however strict root's umask", async (t) => {
  const entry = '/usr/share/applications/reader.desktop';
  writeFileSync(entry, '[Desktop Entry]\nType=Application\nName=Reader\nExec=cat /srv/finance/public/rates.txt\n');
  t.teardown(() => sh(['rm', entry]));
  const open = () => runAs('visitor', 'pulsectl run --desktop reader');
  t.equal((await open()).status, 0);

  await sh('rm -rf /usr/local/share/applications && umask 077 && pulsectl menu add reader --system --confine');
  t.match(await open(), { status: 1, stderr: 'rates.txt: Permission denied' });
  await sh('pulsectl menu remove reader --system');
});
