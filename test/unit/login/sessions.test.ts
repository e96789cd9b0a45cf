// Desktops: sessions that skip the token, unlocking, locking, and a lock screen that keeps trying.
import t from 'tap';
import { parseSeatSession } from '../../../token/login/logind.js';
import { start, until } from '../../support/process.js';
import { loggedIn, startWorkstation } from './workstation.js';

const messages = ({ pulsed }, wanted) => pulsed.events.filter(({ kind }) => kind === wanted).map((e) => e.message);

t.test('a seat with no token login is refused and logged, unless its user needs no token', async (t) => {
  const workstation = await loggedIn(t);
  t.equal((await workstation.login('teller', { verb: 'seat' })).result, 'token-skipped', 'even beside a grant');
  t.match(messages(workstation, 'login-refused'), [/^teller was refused through login .*\(token-skipped\)/]);
  for (const user of ['visitor', 'root']) t.equal((await workstation.login(user, { verb: 'seat' })).result, 'free');
  t.equal((await workstation.login('', { verb: 'seat' })).result, 'no-account');

  const passwords = await startWorkstation(t, { directory: { urls: ['https://127.0.0.1:1'], login: 'password' } });
  t.equal((await passwords.login('teller', { verb: 'seat' })).result, 'free');
});

t.test('the end of an unlock is no logout, even across a restart', async (t) => {
  const workstation = await loggedIn(t);
  const unlock = await workstation.login();
  await workstation.restart();
  await unlock.logout();
  t.same(messages(workstation, 'logout'), []);
  await workstation.session.logout();
  t.same(messages(workstation, 'logout'), ['teller logged out']);
});

t.test('unlocking a session that has no ticket ties the grant to that session', async (t) => {
  const workstation = await startWorkstation(t);
  const leader = start(['sleep', '600']);
  t.teardown(() => leader.child.kill());
  workstation.ports.plug(await workstation.issue());
  await (await workstation.login()).logout();
  t.notOk(workstation.pulsed.grantOf(), 'the control, with no session');

  workstation.seatSessions = () => [{ leader: leader.child.pid, showsDesktop: false }];
  for (let unlocks = 0; unlocks < 2; unlocks++) await (await workstation.login()).logout();
  t.ok(workstation.pulsed.grantOf());
  leader.child.kill();
  await until('the grant to end', () => !workstation.pulsed.grantOf());
  t.same(messages(workstation, 'logout'), ['teller had a login whose process ended']);
});

t.test('a login does not depend on logind', async (t) => {
  const workstation = await loggedIn(t);
  workstation.seatSessions = () => Promise.reject(new Error('no bus'));
  t.equal((await workstation.login()).result, 'granted');
  t.match(workstation.log.at(-1), /could not be listed: no bus/);
});

t.test('a desktop is asked to lock whenever it shows, until the next token login', async (t) => {
  const workstation = await startWorkstation(t, {}, { firstLookMs: 1 });
  let [showsDesktop, looks] = [true, 0];
  workstation.seatSessions = () => (looks++, [{ leader: process.pid, showsDesktop }]);
  const sim = workstation.ports.plug(await workstation.issue());
  await (await workstation.login()).open();
  sim.unplug();
  await until('a notice', () => workstation.log.at(-1).startsWith('The desktop of teller has not locked'));

  showsDesktop = false;
  const [asked, looked] = [workstation.locked.length, looks];
  await until('more looks', () => looks > looked + 2);
  t.equal(workstation.locked.length, asked, 'a locked one is left alone');

  await workstation.restart();
  showsDesktop = true;
  await until('it to be asked again', () => workstation.locked.length > asked + 2);

  workstation.ports.plug(sim);
  await workstation.login();
  workstation.locked.length = 0;
  for (let rounds = 0; rounds < 2; rounds++) await workstation.renewalRound();
  t.same(workstation.locked, []);
});

t.test("only a person's own, open session at a seat counts", async (t) => {
  const desktop = { Leader: 7, Seat: 'seat0', Class: 'user', State: 'online', Type: 'wayland', LockedHint: 'no' };
  const parse = (changes) =>
    parseSeatSession(
      Object.entries({ ...desktop, ...changes })
        .map((pair) => `${pair.join('=')}\n`)
        .join(''),
    );
  t.same(parse({}), { leader: 7, showsDesktop: true });
  for (const hidden of [{ LockedHint: 'yes' }, { Type: 'tty' }])
    t.same(parse(hidden), { leader: 7, showsDesktop: false });
  for (const other of [{ Seat: '' }, { Class: 'greeter' }, { State: 'closing' }]) t.equal(parse(other), undefined);
});

t.test('a refusal that repeats is logged three times and then counted, and hides no other', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(await workstation.issue({ user: 'contractor' }));
  for (let tries = 0; tries < 8; tries++) t.equal((await workstation.login()).result, 'foreign-token');
  await workstation.login('teller', { host: 'elsewhere' });
  workstation.ports.plug(await workstation.issue());
  await workstation.login();
  t.match(messages(workstation, 'login-refused'), [
    ...Array(3).fill(/^teller .*\(foreign-token\)/),
    /^teller .*\(remote\)/,
    /^5 more times, most recently: teller .*\(foreign-token\)/,
  ]);
});
