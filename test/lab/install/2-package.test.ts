import { existsSync } from 'node:fs';
import t from 'tap';
import { asUser, curl, hosts, openSession, packetsAt, run, runAs, sh, start } from '../../support/guest.js';
import { assertEnforcing, assertOff, commands, installations } from './workstation.js';

const mainPids = async () => (await sh('systemctl show --value -p MainPID pulsed pulse-token')).split(/\s+/);
const stateFiles = async () => (await sh('find /var/lib/pulsed /etc/pulsed -type f -not -name ".*"')).split('\n');

t.test('an upgrade keeps enforcing throughout, and keeps all state', async (t) => {
  const session = await openSession('teller');
  const [pids, state, packets] = [await mainPids(), await stateFiles(), await packetsAt(hosts.internet)];

  // Each round prints the two verdicts, and the rounds go on until the input is closed.
  const knock = (host: string) => `(: </dev/tcp/${host}/80) 2>/dev/null; printf $?`;
  const rounds = `while ${knock(hosts.intranet)}; ${knock(hosts.internet)}; echo; read -t 1; [ $? -gt 128 ]; do :; done`;
  const traffic = start(asUser('teller', ['bash', '-c', rounds]));
  await traffic.expect(/01\n/);
  await sh(`dpkg --force-unsafe-io --install ${installations}/pulse-mac.deb`, { seconds: 600 });
  traffic.child.stdin.end();

  t.equal(await sh("dpkg-query -W -f '${Version}' pulse-mac"), '99');
  t.strictSame(
    (await mainPids()).filter((pid) => pids.includes(pid) || pid === '0'),
    [],
    'both services are new',
  );
  t.match((await traffic.result).stdout, /^(01\n){3,}$/, 'every verdict stayed the same');
  t.equal(await packetsAt(hosts.internet), packets, 'no packet reached the internet');
  t.equal((await runAs('teller', curl(hosts.intranet))).status, 0, 'the open session keeps its grant');
  t.strictSame(
    state.filter((file) => !existsSync(file)),
    [],
    'no state is lost',
  );
  await session.logout();
  await assertEnforcing(t);
});

t.test('each command has a man page and completion', async (t) => {
  for (const name of commands) t.ok(existsSync(await sh(['man', '--where', name])), name);
  const page = await run('man --warnings pulsectl', { env: { MANWIDTH: '200' } });
  t.match(page, { stdout: /pulsectl setup \[options\][^]*--root-key <file>/, stderr: /^$/ });

  const complete = (...words: string[]) =>
    sh(`. /usr/share/bash-completion/completions/pulsectl; COMP_WORDS=(pulsectl ${words.join(' ')})
      COMP_CWORD=${words.length}; _pulsectl pulsectl "\${COMP_WORDS[-1]}" "\${COMP_WORDS[-2]}"; echo "\${COMPREPLY[@]}"`);
  t.equal(await complete('doc'), 'doctor');
  t.equal(await complete('rules', 'cl'), 'clear');
  t.equal(await complete('setup', '--un'), '--undo');
  t.equal(await complete('setup', '--site', "''"), '', 'a file name is left to the shell');
});

t.test('removing the package restores PAM', async (t) => {
  await sh('echo auth required pam_pulse.so >/etc/pam.d/custom');
  const refusal = await run('dpkg --remove pulse-mac');
  t.match(refusal, { status: 1, stderr: /still named in \/etc\/pam.d\/custom/ }, 'a module in use is not removed');
  t.match(await sh('cat /etc/pam.d/common-auth'), /pam_pulse/, 'and the refusal changes nothing');

  // DKMS would index every module of both kernels again, which takes an emulated processor a minute.
  await sh('ln -s /bin/true /usr/local/sbin/depmod');
  await sh('rm /etc/pam.d/custom; dpkg --remove pulse-mac', { seconds: 600 });
  await assertOff(t);
  t.notOk(existsSync('/usr/lib/pulsed'), 'its files are gone');
  t.equal(
    await sh('find /usr/src /var/lib/dkms /lib/modules/*/updates -maxdepth 2 -name "pulsek*" 2>/dev/null || true'),
    '',
    'and so is its module',
  );
  t.ok(existsSync('/var/lib/pulsed'), 'its state stays');

  await sh('dpkg --purge pulse-mac');
  t.notOk(existsSync('/var/lib/pulsed') || existsSync('/etc/pulsed'), 'until it is purged');
  t.notOk(existsSync('/etc/kernel/postinst.d/zz-pulse-mac'), 'with the kernel hook');
});
