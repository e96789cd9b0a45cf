import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { now } from '../../support/mint.js';
import { start, until } from '../../support/process.js';
import { startWorkstation, loggedIn, ROOT, transports } from './workstation.js';

const TELLER = 1001;
const ended = (workstation) =>
  until('the grant to end', () => !workstation.pulsed.grantOf() && workstation.pulsed.lapse);

for (const transport of transports) {
  t.test(`over ${transport}, removal ends the grant and locks, and only a touch restores it`, async (t) => {
    const workstation = await startWorkstation(t);
    const sim = workstation.ports.plug(await workstation.issue({}, { transport }), transport);
    const session = await workstation.login();
    sim.unplug();
    t.equal(await ended(workstation), 'the token was removed');
    await until('the lock', () => workstation.locked.length > 0);

    workstation.ports.plug(sim, transport);
    workstation.pulsed.emit('reconnect');
    await workstation.install(workstation.bank.revocations());
    t.equal(workstation.pulsed.grantOf(), undefined, 'plugging it in again is not enough');

    const locker = await workstation.login('teller', { as: { ...ROOT, uid: TELLER } });
    await locker.logout();
    t.ok(workstation.pulsed.grantOf(), 'the session keeps what the locker restored');
    await session.logout();
    t.equal(workstation.pulsed.grantOf(), undefined);
    sim.unplug();
    await workstation.control('show');
    t.same(workstation.locked, [TELLER], 'there is nothing to lock after logout');
  });
}

t.test('pulsed is told of every ceiling above a policy', async (t) => {
  const workstation = await loggedIn(t);
  t.strictSame(workstation.pulsed.grantOf().ceilings, []);
  const rules = [{ allow: ['connect'], to: ['intranet', 'loopback'] }];
  const scope = { ceiling: { version: 1, name: 'branch', rules } };
  const deputy = await workstation.bank.appoint({ officer: 'deputy' }, await workstation.bank.appoint({ scope }));
  workstation.ports.plug(await workstation.issue({ user: 'contractor' }, { by: deputy }));
  await workstation.login('contractor');
  t.strictSame(workstation.pulsed.grantOf('contractor').ceilings, [{ name: 'the ceiling of officer', rules }]);
});

t.test("a site can turn locking off, and removing one token ends no other user's grant", async (t) => {
  const workstation = await loggedIn(t, { tokens: { 'on-removal': 'none' } });
  const other = workstation.ports.plug(await workstation.issue({ user: 'contractor' }));
  await workstation.login('contractor');
  workstation.sim.unplug();
  await ended(workstation);
  await workstation.renewalRound();
  t.ok(workstation.pulsed.grantOf('contractor'));
  t.ok(other.plugged);
  t.same(workstation.locked, []);
});

t.test('the lease is renewed while the token is seen, and never revived', async (t) => {
  const workstation = await loggedIn(t);
  for (let leases = 0; leases < 3; leases++) {
    workstation.clock.pass(15_000);
    await workstation.renewalRound();
  }
  t.ok(workstation.pulsed.grantOf());

  workstation.ports.frozen = true;
  await workstation.renewalRound();
  workstation.clock.pass(20_000);
  await workstation.renewalRound();
  workstation.clock.pass(20_000);
  t.equal(workstation.pulsed.grantOf(), undefined, 'a device process that does not answer gets no lease renewed');
  workstation.ports.frozen = false;
  t.equal(await ended(workstation), 'its lease ran out');
  t.same(await until('the lock', () => workstation.locked.length > 0 && workstation.locked), [TELLER]);
  t.equal((await workstation.login()).result, 'granted');
});

t.test('a token that was swapped without a removal event is noticed at the next renewal', async (t) => {
  const workstation = await loggedIn(t);
  const other = await workstation.issue({ user: 'contractor' });
  workstation.ports.removeAllListeners('change');
  workstation.sim.unplug();
  workstation.ports.plug(other);
  t.equal(await ended(workstation), 'the token was removed');
});

t.test('the grant lasts until the last logout, whether or not PAM is told of it', async (t) => {
  const workstation = await loggedIn(t);
  const { child, result } = start(['sleep', '600']);
  t.teardown(() => child.kill());
  await workstation.login('teller', { version: 1, as: { ...ROOT, pid: child.pid } });
  t.same(await workstation.call('pulse-login 1\tlogout\tguess\n').outcome, ['done']);
  await workstation.session.logout();
  t.ok(workstation.pulsed.grantOf());
  child.kill('SIGKILL');
  await result;
  t.equal(await ended(workstation), 'the user logged out');
  t.equal(workstation.pulsed.events.filter(({ kind }) => kind === 'logout').length, 2);
});

t.test('expiry ends the grant, and taking the token away afterwards still locks', async (t) => {
  const workstation = await loggedIn(t, {}, { notAfter: now() + 3600 });
  workstation.clock.set(3600_000);
  t.match(await ended(workstation), /^the policy expired on /);
  t.same(workstation.locked, []);
  workstation.sim.unplug();
  t.same(await until('the lock', () => workstation.locked[0]), TELLER);
});

const revocations = {
  'the token': (workstation) => ({ tokens: [{ user: 'teller', keyId: keyId(workstation.sim.key) }] }),
  'the policy': () => ({ policies: [{ user: 'teller', serial: 1 }] }),
  'the appointment of officer': (workstation) => ({ officers: [keyId(workstation.bank.officer.key)] }),
};
for (const [what, entries] of Object.entries(revocations)) {
  t.test(`revoking ${what} ends a live grant by the time that the list is installed`, async (t) => {
    const workstation = await loggedIn(t);
    await workstation.install(workstation.bank.revocations({ policies: [{ user: 'contractor', serial: 1 }] }));
    t.ok(workstation.pulsed.grantOf());
    await workstation.install(workstation.bank.revocations({ serial: 2, ...entries(workstation) }));
    t.same([workstation.pulsed.grantOf(), workstation.pulsed.lapse], [undefined, `${what} was revoked by root`]);
    await workstation.stop();
    await workstation.start();
    t.equal((await workstation.login()).result, 'revoked');
  });
}

t.test('a restart of either service within the lease goes unnoticed', async (t) => {
  const workstation = await loggedIn(t);
  const asked = workstation.sim.messages;
  await workstation.stop();
  workstation.clock.pass(20_000);
  await workstation.start();
  workstation.pulsed.down = true;
  await workstation.renewalRound();
  workstation.clock.pass(20_000);
  workstation.pulsed.down = false;
  workstation.pulsed.emit('reconnect');
  await workstation.renewalRound();
  workstation.clock.pass(15_000);
  t.same(
    [!!workstation.pulsed.grantOf(), workstation.pulsed.lapse, workstation.locked, workstation.sim.messages],
    [true, undefined, [], asked],
  );
  await workstation.session.logout();
  t.equal(workstation.pulsed.grantOf(), undefined, 'and the ticket from before it still counts');
});

t.test('a token that is pulled and put back during a restart of the plug-in is not missed', async (t) => {
  const workstation = await loggedIn(t);
  await workstation.stop();
  workstation.sim.unplug();
  workstation.ports.plug(workstation.sim);
  await workstation.start();
  t.equal(workstation.pulsed.grantOf(), undefined);
  t.equal(await until('the lock', () => workstation.locked[0]), TELLER);
});

t.test('a token that is pulled during a restart of pulsed is not missed', async (t) => {
  const workstation = await loggedIn(t);
  workstation.pulsed.down = true;
  workstation.sim.unplug();
  await until('the lock', () => workstation.locked[0]);
  workstation.pulsed.down = false;
  workstation.pulsed.emit('reconnect');
  t.match(await ended(workstation), /during a restart$/);
});

t.test('saved logins that cannot be read are not restored, and grants of other plug-ins are left alone', async (t) => {
  const workstation = await loggedIn(t);
  await workstation.pulsed.call('grants.set', { user: 'contractor' });
  await workstation.stop();
  writeFileSync(join(dirname(workstation.paths.controlSocket), 'seats.json'), '{"version":1,"seats":[');
  await workstation.start();
  t.same([!!workstation.pulsed.grantOf(), !!workstation.pulsed.grantOf('contractor')], [false, true]);
  t.match(workstation.log.at(-1), /^Everyone must log in again, as .*seats.json cannot be read/);
});

t.test('logins that were saved in version 1 are restored', async (t) => {
  const workstation = await loggedIn(t);
  await workstation.stop();
  const started = readFileSync('/proc/self/stat', 'utf8').split(') ').at(-1).split(' ')[19];
  const signed = Buffer.from(await workstation.bank.policy({ key: workstation.sim.key })).toString('base64');
  writeFileSync(
    join(dirname(workstation.paths.controlSocket), 'seats.json'),
    `{"version":1,"seats":[{"user":"teller","uid":1001,"device":"1-1:1",
      "tickets":[{"id":"kept","pid":${process.pid},"started":"${started}"}],
      "grant":{"key":"${workstation.sim.key}","signed":"${signed}"}}]}`,
  );
  await workstation.start();
  t.ok(workstation.pulsed.grantOf());
  await workstation.call('pulse-login 1\tlogout\tkept\n').outcome;
  t.equal(workstation.pulsed.lapse, 'the user logged out');
});
