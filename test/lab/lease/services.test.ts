import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { hosts, plug, sh, start, unplug, until } from '../../support/guest.js';
import { keepKnocking } from '../../soak/traffic.js';
import { admits, cutOff, hurry, reaches, refuses, signal, unlock } from '../login/support.js';

/** At least this much of a lease is left when a restart begins. */
const LEASE_LEFT_MS = 20_000;

/** If a busy host makes the restart take longer than the lease, the result means nothing and the test is repeated. */
async function outlastsRestart(unit) {
  for (let tries = 0; tries < 4; tries++) {
    const began = performance.now();
    await sh(['systemctl', 'restart', unit]);
    if (await reaches('teller')) return true;
    if (performance.now() - began < LEASE_LEFT_MS) break;
    await unlock('teller');
  }
  return false;
}

async function logIn(t) {
  const session = start(['/lab/login', 'teller', 'sh', '-c', 'echo inside; exec cat']);
  t.teardown(() => session.child.stdin.end());
  await session.expect(/inside/);
  return session.child;
}

t.test('a restart of either service goes unnoticed, and a session that is killed afterwards does not', async (t) => {
  await hurry();
  await plug('teller');
  const session = await logIn(t);
  for (const unit of ['pulsed', 'pulse-token']) t.ok(await outlastsRestart(unit), unit);
  session.kill('SIGKILL');
  await cutOff('teller');
});

t.test('a token that is pulled and put back while the plug-in is down ends the grant', async (t) => {
  await logIn(t);
  t.equal(await reaches('teller'), true);
  await sh('systemctl stop pulse-token');
  await unplug('teller');
  await plug('teller');
  await sh('systemctl start pulse-token');
  t.equal(await reaches('teller'), false);
});

t.test('an upgrade that replaces the maps leaves no gap, and the next login grants', async (t) => {
  const stopKnocking = await keepKnocking('teller', 100, [hosts.internet, '/srv/hr/staff.txt']);
  await sh(`systemctl stop pulsed && cd /sys/fs/bpf/pulsek && mv maps-* maps-0 && mv programs-* programs-old &&
    systemctl start pulsed pulse-token`);
  await until('the old build to go', async () => !/maps-0|programs-old/.test(await sh('ls /sys/fs/bpf/pulsek')));
  await logIn(t);
  t.equal(await reaches('teller'), true);
  t.same(Object.values((await stopKnocking()).verdicts), ['deny', 'deny']);
});

t.test('with the services frozen or down, the governed are refused and the rest log in', async (t) => {
  await signal('STOP', 'pulsed', 'pulse-token');
  await Promise.all([
    refuses(t, 'teller', /The token service does not answer/),
    admits(t, 'visitor', /Password/),
    admits(t, 'root', /Password/),
  ]);
  await signal('CONT', 'pulsed', 'pulse-token');

  await sh('systemctl stop pulse-token pulsed');
  await refuses(t, 'teller', /The token service is not running/);
  await admits(t, 'visitor', /Password/);

  const record = '/var/lib/pulsed/governed';
  writeFileSync(record, readFileSync(record, 'utf8').replace('token-users', 'token-usert'));
  await refuses(t, 'teller', /The token service is not running/);
  await admits(t, 'root', /Password/);

  await sh('systemctl start pulsed pulse-token');
  await admits(t, 'teller');
  await unplug('teller');
});
