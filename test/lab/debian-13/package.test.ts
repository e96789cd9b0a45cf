// The package on Debian 13, where apt installed it and chose what it needs.
import { readFileSync } from 'node:fs';
import { release } from 'node:os';
import t from 'tap';
import { login, plug, refused, run, sh, unplug } from '../../support/guest.js';
import { assertEnforcing, assertOff, original, pamFiles } from '../install/workstation.js';
import { canRead, logIn, staffFile, startAs } from '../plugins/support.js';

t.test('apt installed the package, and DKMS built the module', async (t) => {
  t.match(readFileSync('/etc/os-release', 'utf8'), /^VERSION_ID="13"$/m);
  t.match(release(), /\+deb13/, "the kernel is the release's own");
  t.equal(await sh("dpkg-query -W -f '${Status}' pulse-mac"), 'install ok installed');
  t.match(await sh('modinfo --filename pulsek'), /updates\/dkms\/pulsek\.ko/);
});

t.test('setup switches it on', async (t) => {
  original.pam = await pamFiles();
  await sh('tar -xf /lab/job/bank/bank.tar -C / && mv /etc/pulsed/* /root && rmdir /etc/pulsed');
  // A user's own systemd plays no part here, and takes seconds to start.
  await sh('systemctl mask user@.service');
  const setup = await run('pulsectl setup --root-key /root/root.pem --site /root/site.signed', { seconds: 600 });
  t.match(setup, { status: 0, stderr: /PULSE is on/ });
});

t.test('a FIDO2 token logs in, and its policy is enforced', async (t) => {
  t.equal((await login('teller')).status, refused, 'not without the token');
  await plug('teller');
  await assertEnforcing(t);
  await unplug('teller');
});

t.test('a PIV token logs in', async (t) => {
  await plug('contractor');
  t.match(await login('contractor', 'id -un'), { status: 0, stdout: 'contractor\n' });
  await unplug('contractor');
});

t.test('a question holds the program until it is answered', async (t) => {
  await logIn(t, 'manager');
  const asker = startAs(t, 'manager', ['pulsectl', 'ask', '--json']);
  await asker.expect(/listening/);
  for (const answer of ['allow', 'deny']) {
    const reading = canRead('manager', staffFile);
    const [question] = await asker.expect(/^\{.*\}$/m);
    t.match(JSON.parse(question), { target: staffFile, blocking: true });
    asker.child.stdin.write(`${answer}\n`);
    t.equal(await reading, answer === 'allow', answer);
  }
});

t.test('doctor finds no fault', async (t) => {
  const { stdout } = await run('pulsectl doctor --json', { seconds: 600 });
  const findings: { status: string }[] = JSON.parse(stdout);
  t.ok(findings.some(({ status }) => status === 'ok'));
  t.strictSame(
    findings.filter(({ status }) => status === 'failed'),
    [],
  );
});

t.test('removing the package restores PAM, and takes the module away', async (t) => {
  // DKMS would index every module again, which takes an emulated processor a minute.
  await sh('ln -s /bin/true /usr/local/sbin/depmod');
  await sh('dpkg --remove pulse-mac', { seconds: 600 });
  await assertOff(t);
  t.equal(await sh('find /usr/src /var/lib/dkms /lib/modules/*/ -maxdepth 3 -name "pulsek*"'), '');
});
