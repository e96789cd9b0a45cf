import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { asUser, curl, hosts, run, runAs, sh, start, until } from '../../support/guest.js';
import { reaches, startPulsed } from '../../support/workstation.js';

const policy = (name, ...rules) => JSON.stringify({ version: 1, name, rules });
const OFFLINE = policy('offline', { deny: 'connect', to: 'internet' });

t.test('pulsed on a real kernel', { timeout: 900_000 }, async (t) => {
  const pulsed = await startPulsed(t);

  await t.test('a grant is enforced, shown, logged and explained', async (t) => {
    t.equal(await reaches('teller', hosts.intranet), false);
    await pulsed.grant('teller', [{ allow: 'connect', to: 'intranet' }]);
    t.equal(await reaches('teller', hosts.intranet), true);
    t.equal(await reaches('teller', hosts.internet), false);
    const entry = await until('the journal', async () =>
      JSON.parse(await sh(`journalctl -o json -n 1 PULSE_USER=teller PULSE_TARGET=${hosts.internet}:80/tcp`)),
    );
    t.match(entry, {
      PULSE_KIND: 'deny',
      PULSE_PROGRAM: '/usr/bin/curl',
      PULSE_RULE: 'default',
      PULSE_SERIAL: '7',
      PULSE_SIGNER: 'officer',
    });
    t.match(
      (await runAs('teller', 'pulsectl status')).stdout,
      /holds the policy teller[^]*may connect to the intranet/,
    );
    t.match((await runAs('teller', 'pulsectl why')).stdout, /curl to connect to 203.0.113.10:80[^]*security officer/);
    t.notMatch((await runAs('visitor', 'pulsectl log')).stdout, /teller/);
  });

  await t.test('loaded rules outlast the command, and their questions go to pulsectl ask', async (t) => {
    const input = policy('careful', { ask: 'connect', to: hosts.intranet }, { deny: 'connect', to: 'internet' });
    t.match(await runAs('visitor', 'pulsectl rules load -', { input }), { status: 0, stdout: /^$/ });
    t.strictSame([await reaches('visitor', hosts.internet), await reaches('root', hosts.internet)], [false, true]);
    const asker = start(asUser('visitor', ['pulsectl', 'ask', '--json']));
    await asker.expect(/listening/i);
    for (const answer of ['deny', 'allow']) {
      const fetching = reaches('visitor', hosts.intranet);
      await asker.expect(/10.20.0.10.*\n/);
      asker.child.stdin.write(`${answer}\n`);
      t.equal(await fetching, answer === 'allow');
    }
    asker.child.kill();
    const misspelt = await runAs('visitor', 'pulsectl rules load -', {
      input: 'version: 1\nname: careful\nrules:\n  - {deny: connect, to: intranat}\n',
    });
    t.match(misspelt, { status: 1, stderr: /:4:25: .*intranat[^]*did you mean "intranet"/ });
  });

  await t.test('a kill goes unnoticed', async (t) => {
    const before = await sh('systemctl show -P MainPID pulsed');
    await sh(`kill -KILL ${before}`);
    t.equal(await reaches('teller', hosts.internet), false);
    await until('pulsed', async () => (await pulsed.root.call('grants.list', {})).length === 1);
    t.not(await sh('systemctl show -P MainPID pulsed'), before);
    t.equal(await reaches('teller', hosts.intranet), true);
    t.equal(await reaches('visitor', hosts.internet), false);
    t.match(
      await pulsed.root.call('events.list', { user: 'teller', kinds: ['grant'] }),
      [{ serial: 7 }],
      'the log has what came before',
    );
    t.equal((await runAs('visitor', 'pulsectl rules clear')).status, 0);
    t.equal(await reaches('visitor', hosts.internet), true);
  });

  await t.test('a governed user under sudo is not root', async (t) => {
    writeFileSync('/etc/sudoers.d/teller', 'teller ALL=(ALL) NOPASSWD: ALL\n');
    t.match(await runAs('teller', 'sudo pulsectl unload'), {
      status: 1,
      stderr: /sudo does not make a governed user root/,
    });
    for (const path of ['/etc/pulsed/new', '/var/lib/pulsed/new', '/run/pulsed/new', '/etc/pam.d/new']) {
      t.match(await runAs('teller', ['sudo', 'touch', path]), { status: 1, stderr: /Permission denied/ }, path);
    }
    await runAs('teller', 'sudo touch /etc/control');
    t.ok(existsSync('/etc/control'));
  });

  await t.test('a new member of the group is governed', async (t) => {
    await sh('useradd --user-group --groups token-users late');
    t.equal(await reaches('late', hosts.internet), false);
    await until('their own table', async () => (await pulsed.root.call('person', { user: 'late' })).governed);
  });

  await t.test('a remembered answer cannot be turned on another file', async (t) => {
    await sh('install -d -o manager /srv/drop && echo note >/srv/drop/note');
    await pulsed.grant('manager', [
      { ask: 'read', paths: '/srv/drop' },
      { deny: 'read', paths: '/srv/hr' },
    ]);
    const script = `const { connect } = await import('/lab/src/dist/daemon/client/index.js');
      await (await connect({ name: 'yes' })).onQuestion(() => ({ verdict: 'allow', remember: 'always' }), 'all');
      console.log('ready');`;
    const asker = start(asUser('manager', [process.execPath, '--input-type=module', '-e', script]));
    await asker.expect(/ready/);
    t.match(await runAs('manager', 'cat /srv/drop/note'), { stdout: 'note' });
    asker.child.kill();
    await asker.result;
    await sh('systemctl kill --signal STOP pulsed');
    const frozen = await runAs('manager', 'cat /srv/drop/note');
    await sh('systemctl kill --signal CONT pulsed');
    t.match(frozen, { stdout: 'note' }, 'the kernel decides alone');
    await runAs('manager', 'ln -sf /srv/hr/staff.txt /srv/drop/note');
    await pulsed.grant('manager', [
      { ask: 'read', paths: '/srv/drop' },
      { deny: 'read', paths: '/srv/hr' },
    ]);
    t.match(await runAs('manager', 'cat /srv/hr/staff.txt'), { status: 1, stderr: /Permission denied/ });
  });

  await t.test('the manual', async (t) => {
    const [, source] = /```js\n([^]*?)```/.exec(readFileSync('/lab/src/docs/plugins.md', 'utf8'));
    mkdirSync('/opt/first/node_modules', { recursive: true });
    symlinkSync('/lab/src', '/opt/first/node_modules/pulse-mac');
    writeFileSync('/opt/first/web-only.mjs', source);
    const plugin = start(asUser('visitor', [process.execPath, '/opt/first/web-only.mjs']));
    await plugin.expect(/ready/);
    const echo = () => runAs('visitor', ['nc', '-z', hosts.internet, '7']);
    t.equal((await runAs('visitor', curl(hosts.internet))).status, 0);
    t.equal((await echo()).status, 1);
    await plugin.expect(/refused 203.0.113.10:7\/tcp to \/.*nc/);
    plugin.child.kill();
    await until('its rules to end', async () => (await echo()).status === 0);
    await testPage(t, 'docs/plugins.md', { before: ({ root }, shell) => root || asUser('visitor', shell) });
  });

  await t.test('root can always recover', async (t) => {
    const lockout = await run('pulsectl rules load -', { input: policy('lockout', { deny: 'exec', paths: '/usr' }) });
    t.match(lockout, { status: 1, stderr: /needs to run pulsectl/ });
    await sh('pulsectl rules load -', { input: OFFLINE });
    t.equal(await reaches('root', hosts.internet), false);
    await sh('pulsectl unload');
    t.strictSame([await reaches('root', hosts.internet), await reaches('teller', hosts.internet)], [true, true]);
    t.match(await run('pulsectl status'), { status: 1, stdout: /NOT enforcing/ });

    await sh('systemctl restart pulsed && systemctl kill --signal STOP pulsed');
    t.strictSame([await reaches('root', hosts.internet), await reaches('teller', hosts.internet)], [true, false]);
    await sh('pulsectl unload');
    t.equal(await reaches('teller', hosts.internet), true, 'with pulsed frozen');
    await sh('systemctl kill --signal CONT pulsed');
    t.match(await run('pulsectl status'), { status: 1, stdout: /NOT enforcing/ });
    t.equal((await run('systemctl stop pulsed && pulsectl unload')).status, 0, 'with nothing left to unload');
  });
});
