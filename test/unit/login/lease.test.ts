import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { now } from '../../support/mint.js';
import { start, until } from '../../support/process.js';
import { bench, loggedIn, ROOT, transports } from './bench.js';

const TELLER = 1001;
const ended = (b) => until('the grant to end', () => !b.pulsed.grantOf() && b.pulsed.lapse);

for (const transport of transports) {
  t.test(`over ${transport}, removal ends the grant and locks, and only a touch restores it`, async (t) => {
    const b = await bench(t);
    const sim = b.ports.plug(await b.issue({}, { transport }), transport);
    const session = await b.login();
    sim.unplug();
    t.equal(await ended(b), 'the token was removed');
    await until('the lock', () => b.locked.length > 0);

    b.ports.plug(sim, transport);
    b.pulsed.emit('reconnect');
    await b.install(b.bank.revocations());
    t.equal(b.pulsed.grantOf(), undefined, 'plugging it in again is not enough');

    const locker = await b.login('teller', { as: { ...ROOT, uid: TELLER } });
    await locker.logout();
    t.ok(b.pulsed.grantOf(), 'the session keeps what the locker restored');
    await session.logout();
    t.equal(b.pulsed.grantOf(), undefined);
    sim.unplug();
    await b.control('show');
    t.same(b.locked, [TELLER], 'there is nothing to lock after logout');
  });
}

t.test('pulsed is told of every ceiling above a policy', async (t) => {
  const b = await loggedIn(t);
  t.strictSame(b.pulsed.grantOf().ceilings, []);
  const rules = [{ allow: ['connect'], to: ['intranet', 'loopback'] }];
  const scope = { ceiling: { version: 1, name: 'branch', rules } };
  const deputy = await b.bank.appoint({ officer: 'deputy' }, await b.bank.appoint({ scope }));
  b.ports.plug(await b.issue({ user: 'contractor' }, { by: deputy }));
  await b.login('contractor');
  t.strictSame(b.pulsed.grantOf('contractor').ceilings, [{ name: 'the ceiling of officer', rules }]);
});

t.test("a site can do without locking, and another's token going ends nothing", async (t) => {
  const b = await loggedIn(t, { tokens: { 'on-removal': 'none' } });
  const other = b.ports.plug(await b.issue({ user: 'contractor' }));
  await b.login('contractor');
  b.sim.unplug();
  await ended(b);
  await b.round();
  t.ok(b.pulsed.grantOf('contractor'));
  t.ok(other.plugged);
  t.same(b.locked, []);
});

t.test('the lease is renewed while the token is seen, and never revived', async (t) => {
  const b = await loggedIn(t);
  for (let leases = 0; leases < 3; leases++) {
    b.clock.pass(15_000);
    await b.round();
  }
  t.ok(b.pulsed.grantOf());

  b.ports.frozen = true;
  await b.round();
  b.clock.pass(20_000);
  await b.round();
  b.clock.pass(20_000);
  t.equal(b.pulsed.grantOf(), undefined, 'a device process that does not answer vouches for nothing');
  b.ports.frozen = false;
  t.equal(await ended(b), 'its lease ran out');
  t.same(await until('the lock', () => b.locked.length > 0 && b.locked), [TELLER]);
  t.equal((await b.login()).result, 'granted');
});

t.test('a token that was swapped unseen is noticed at the next renewal', async (t) => {
  const b = await loggedIn(t);
  const other = await b.issue({ user: 'contractor' });
  b.ports.removeAllListeners('change');
  b.sim.unplug();
  b.ports.plug(other);
  t.equal(await ended(b), 'the token was removed');
});

t.test('the grant lasts until the last logout, whether or not PAM is told of it', async (t) => {
  const b = await loggedIn(t);
  const { child, result } = start(['sleep', '600']);
  t.teardown(() => child.kill());
  await b.login('teller', { as: { ...ROOT, pid: child.pid } });
  t.same(await b.call('pulse-login 1\tlogout\tguess\n').outcome, ['done']);
  await b.session.logout();
  t.ok(b.pulsed.grantOf());
  child.kill('SIGKILL');
  await result;
  t.equal(await ended(b), 'the user logged out');
  t.equal(b.pulsed.events.filter(({ kind }) => kind === 'logout').length, 2);
});

t.test('expiry ends the grant, and taking the token away afterwards still locks', async (t) => {
  const b = await loggedIn(t, {}, { notAfter: now() + 3600 });
  b.clock.set(3600_000);
  t.match(await ended(b), /^the policy expired on /);
  t.same(b.locked, []);
  b.sim.unplug();
  t.same(await until('the lock', () => b.locked[0]), TELLER);
});

const revocations = {
  'the token': (b) => ({ tokens: [{ user: 'teller', keyId: keyId(b.sim.key) }] }),
  'the policy': () => ({ policies: [{ user: 'teller', serial: 1 }] }),
  'the appointment of officer': (b) => ({ officers: [keyId(b.bank.officer.key)] }),
};
for (const [what, entries] of Object.entries(revocations)) {
  t.test(`revoking ${what} ends a live grant by the time that the list is installed`, async (t) => {
    const b = await loggedIn(t);
    await b.install(b.bank.revocations({ policies: [{ user: 'contractor', serial: 1 }] }));
    t.ok(b.pulsed.grantOf());
    await b.install(b.bank.revocations({ serial: 2, ...entries(b) }));
    t.same([b.pulsed.grantOf(), b.pulsed.lapse], [undefined, `${what} was revoked by root`]);
    await b.stop();
    await b.start();
    t.equal((await b.login()).result, 'revoked');
  });
}

t.test('a restart of either service within the lease goes unnoticed', async (t) => {
  const b = await loggedIn(t);
  const asked = b.sim.messages;
  await b.stop();
  b.clock.pass(20_000);
  await b.start();
  b.pulsed.down = true;
  await b.round();
  b.clock.pass(20_000);
  b.pulsed.down = false;
  b.pulsed.emit('reconnect');
  await b.round();
  b.clock.pass(15_000);
  t.same([!!b.pulsed.grantOf(), b.pulsed.lapse, b.locked, b.sim.messages], [true, undefined, [], asked]);
  await b.session.logout();
  t.equal(b.pulsed.grantOf(), undefined, 'and the ticket from before it still counts');
});

t.test('a token that is pulled and put back during a restart of the plug-in is not missed', async (t) => {
  const b = await loggedIn(t);
  await b.stop();
  b.sim.unplug();
  b.ports.plug(b.sim);
  await b.start();
  t.equal(b.pulsed.grantOf(), undefined);
  t.equal(await until('the lock', () => b.locked[0]), TELLER);
});

t.test('a token that is pulled during a restart of pulsed is not missed', async (t) => {
  const b = await loggedIn(t);
  b.pulsed.down = true;
  b.sim.unplug();
  await until('the lock', () => b.locked[0]);
  b.pulsed.down = false;
  b.pulsed.emit('reconnect');
  t.match(await ended(b), /during a restart$/);
});

t.test('seats that cannot be read are not taken over, and grants of other plug-ins are left alone', async (t) => {
  const b = await loggedIn(t);
  await b.pulsed.call('grants.set', { user: 'contractor' });
  await b.stop();
  writeFileSync(join(dirname(b.paths.controlSocket), 'seats.json'), '{"version":1,"seats":[');
  await b.start();
  t.same([!!b.pulsed.grantOf(), !!b.pulsed.grantOf('contractor')], [false, true]);
  t.match(b.log.at(-1), /^Everyone must log in again, as .*seats.json cannot be read/);
});

t.test('seats that were saved in version 1 are taken over', async (t) => {
  const b = await loggedIn(t);
  await b.stop();
  const started = readFileSync('/proc/self/stat', 'utf8').split(') ').at(-1).split(' ')[19];
  const signed = Buffer.from(await b.bank.policy({ key: b.sim.key })).toString('base64');
  writeFileSync(
    join(dirname(b.paths.controlSocket), 'seats.json'),
    `{"version":1,"seats":[{"user":"teller","uid":1001,"device":"1-1:1",
      "tickets":[{"id":"kept","pid":${process.pid},"started":"${started}"}],
      "grant":{"key":"${b.sim.key}","signed":"${signed}"}}]}`,
  );
  await b.start();
  t.ok(b.pulsed.grantOf());
  await b.call('pulse-login 1\tlogout\tkept\n').outcome;
  t.equal(b.pulsed.lapse, 'the user logged out');
});
