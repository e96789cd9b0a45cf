import { existsSync, readdirSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { login, refused, run, sh } from '../../support/guest.js';
import { assertEnforcing, assertOff, commands, installations } from './workstation.js';

const within = (prefix: string) => ({ cwd: '/root', env: { PATH: `${prefix}/bin:${process.env.PATH}` }, seconds: 600 });

t.test('npm installs the five commands', async (t) => {
  for (const source of ['tarball', 'git', 'no-compiler']) {
    t.strictSame(readdirSync(`${installations}/${source}/bin`).sort(), ['node', ...commands], source);
  }
});

t.test('setup completes a tarball installation under Node 22', async (t) => {
  // A workstation without kernel headers. The package's installation has shown DKMS at work, on a faster processor.
  await sh('rm -f /lib/modules/*/build; modprobe --remove pulsek || true');
  await sh('pulsectl setup --root-key root.pem --site site.signed', within(`${installations}/tarball`));
  t.match(await sh('/proc/$(systemctl show --value -p MainPID pulsed)/exe --version'), /^v22\./);
  t.match(await sh('run-parts --test /etc/kernel/postinst.d'), /zz-pulse-mac/, 'new kernels will be checked');
  await assertEnforcing(t);
});

t.test('setup moves on to a git installation under Node 24', async (t) => {
  await sh('pulsectl setup', within(`${installations}/git`));
  t.match(await sh('/proc/$(systemctl show --value -p MainPID pulsed)/exe --version'), /^v24\./);
  await assertEnforcing(t);
});

t.test('root recovers a workstation whose services are down, and nothing of setup is left', async (t) => {
  await sh('systemctl stop pulse-token pulsed');
  t.equal((await login('teller')).status, refused, 'the teller is locked out');
  t.equal((await login('root')).status, 0, "root's password works");
  t.equal((await login('root', 'true', { env: { LAB_SECRET: 'guess' } })).status, refused, 'and is still checked');

  await testPage(t, 'docs/administrators.md', { sections: ['Recover from a lock-out'] });
  await assertOff(t);
  t.ok(existsSync('/etc/pulsed/site.signed'), 'the site is kept');
  const files = [
    '/usr/lib/pulsed',
    '/usr/local/bin/pulsectl',
    '/usr/share/pam-configs/pulse',
    '/etc/kernel/postinst.d/zz-pulse-mac',
    '/lib/systemd/system/pulsed.service',
  ];
  t.strictSame(files.filter(existsSync), []);
});

t.test('pulse-policy works where nothing native could be built', async (t) => {
  const prefix = `${installations}/no-compiler`;
  const tree = `${prefix}/lib/node_modules/pulse-mac`;
  t.notOk(existsSync(`${tree}/node_modules/pcsclite/build/Release/pcsclite.node`), 'pcsclite did not build');

  const { env } = within(prefix);
  const options = { env: { ...env, NODE_OPTIONS: '--no-addons' }, cwd: `${tree}/policy-schema/examples/bank` };
  t.match(await run('pulse-policy check --site site.yaml teller.yaml', options), { status: 0 });
});

t.test('the package exports its two libraries, with their types', async (t) => {
  const prefix = `${installations}/tarball`;
  const script = `import { connect } from 'pulse-mac/client'; import { readPolicy } from 'pulse-mac/policy-schema';
    console.log(typeof connect, typeof readPolicy)`;
  t.equal(
    await sh(['node', '--input-type=module', '-e', script], { ...within(prefix), cwd: `${prefix}/lib` }),
    'function function',
  );
  for (const path of ['daemon/client', 'policy-schema']) {
    t.ok(existsSync(`${prefix}/lib/node_modules/pulse-mac/dist/${path}/index.d.ts`), path);
  }
});
