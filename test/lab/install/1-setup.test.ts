import { existsSync, readFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { login, run, runAs, sh, tokenOf } from '../../support/guest.js';
import { assertEnforcing, assertOff, original, pamFiles, sim } from './workstation.js';

const cwd = '/root';
const setup = 'pulsectl setup --root-key /root/root.pem --site /root/site.signed';

t.test('the workstation was installed from the package', async (t) => {
  original.pam = await pamFiles();
  await sh('tar -xf /lab/job/bank/bank.tar -C / && mv /etc/pulsed/* /root && rmdir /etc/pulsed');
  // A user's own systemd plays no part here, and takes seconds to start.
  await sh('systemctl mask user@.service');
  await sim('plug', tokenOf('teller'), '--finger', 'teller');

  t.equal(await sh("dpkg-query -W -f '${Status}' pulse-mac"), 'install ok installed');
  t.match(await sh('modinfo --filename pulsek'), /updates\/dkms\/pulsek\.ko/, 'DKMS built the module');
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

t.test('setup puts things back when a step fails', async (t) => {
  const dropIn = '/etc/systemd/system/pulsed.service.d';
  await sh(`mkdir ${dropIn}; printf '[Service]\\nExecStart=\\nExecStart=false\\nRestart=no\\n' >${dropIn}/broken.conf`);
  const outcome = await run(setup);
  await sh(`rm -r ${dropIn}`);
  t.match(outcome, { status: 1, stderr: /putting things back\n.*pulsed.service did not start/ });
  t.notOk(existsSync('/etc/pulsed/site.signed'), 'the site is taken away again');
  t.not((await run('systemctl is-enabled pulsed pulse-token')).status, 0, 'nothing starts at boot');
  await assertOff(t);
});

t.test("the administrators' page switches PULSE on", async (t) => {
  await testPage(t, 'docs/administrators.md', { cwd, sections: ['Switch it on', 'Check a workstation'] });
  await assertEnforcing(t);
  t.match(await login('visitor'), { status: 0, stderr: /Password/ }, 'the visitor logs in as before');
});
