import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { login, refused, run, runAs, sh, tokenOf } from '../../support/guest.js';
import { assertEnforcing, assertOff, original, pamFiles, sim } from './workstation.js';

const cwd = '/root';
const setup = 'pulsectl setup --root-key /root/root.pem --site /root/site.signed';

t.test('the workstation was installed from the package', async (t) => {
  original.pam = await pamFiles();
  await sh('tar -xf /lab/job/bank/bank.tar -C / && mv /etc/pulsed/* /root && rmdir /etc/pulsed');
  await sim('plug', tokenOf('teller'), '--finger', 'teller');

  t.equal(await sh("dpkg-query -W -f '${Status}' pulse-mac"), 'install ok installed');
  t.match(await sh('dkms status -k $(uname -r)'), /^pulsek\/.*: installed$/, 'DKMS built the module');
  t.notMatch(readFileSync('/etc/pam.d/common-auth', 'utf8'), /pam_pulse/, 'with no site, it left PAM alone');
});

t.test('setup refuses before it changes anything', async (t) => {
  t.match(await runAs('visitor', 'pulsectl setup'), { status: 1, stderr: /only root can run setup/ });

  await sh('passwd --lock root');
  const outcome = await run('pulsectl setup');
  await sh('passwd --unlock root');
  t.equal(outcome.status, 1);
  t.match(outcome.stderr, /failed +site +there is no \/etc\/pulsed\/root.pem/);
  t.match(outcome.stderr, /failed +recovery +root has no password.*\n +Fix: passwd root/);
  t.match(outcome.stderr, /a check failed, so nothing was changed/);
  t.equal(await pamFiles(), original.pam);
});

t.test('setup puts things back when its last step fails', async (t) => {
  const path = '/etc/pam.d/common-auth';
  const text = readFileSync(path, 'utf8');
  writeFileSync(path, text.replace(/^auth.*pam_unix.*/m, 'auth sufficient pam_unix.so'));
  const outcome = await run(setup);
  writeFileSync(path, text);
  t.match(outcome, { status: 1, stderr: /putting things back\n.*pam-auth-update left PAM alone/ });
  t.notOk(existsSync('/etc/pulsed/site.signed'), 'the site is taken away again');
  await assertOff(t);
});

t.test("the administrators' page switches PULSE on", async (t) => {
  await testPage(t, 'docs/administrators.md', { cwd, sections: ['Switch it on', 'Check a workstation'] });
  await assertEnforcing(t);
  t.match(await login('visitor'), { status: 0, stderr: /Password/ }, 'the visitor logs in as before');
});

t.test('root recovers a workstation whose services are down', async (t) => {
  await sh('systemctl stop pulse-token pulsed');
  t.equal((await login('teller')).status, refused, 'the teller is locked out');
  t.equal((await login('root')).status, 0, "root's password works");
  t.equal((await login('root', 'true', { env: { LAB_SECRET: 'guess' } })).status, refused, 'and is still checked');

  appendFileSync('/etc/pam.d/custom', 'auth required pam_pulse.so\n');
  const removal = await run('dpkg --remove pulse-mac');
  t.match(removal, { status: 1, stderr: /still named in \/etc\/pam.d\/custom/ }, 'a module in use is not removed');
  await sh('rm /etc/pam.d/custom; echo pulse-mac install | dpkg --set-selections');

  await testPage(t, 'docs/administrators.md', { cwd, sections: ['Recover from a lock-out'] });
  await assertOff(t);
  t.ok(existsSync('/etc/pulsed/site.signed'), 'the site is kept');
});
