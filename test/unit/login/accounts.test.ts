// An account whose uid or name changes while the service runs.
import t from 'tap';
import { until } from '../../support/process.js';
import { loggedIn } from './bench.js';

t.test('a login under a new uid ends the grant of the old one, whose sessions no longer count', async (t) => {
  const b = await loggedIn(t);
  b.pulsed.uids.teller = 1010;
  const session = await b.login('teller', { uid: '1010' });
  t.same([b.pulsed.grantOf().uid, b.pulsed.lapse], [1010, 'the name or uid of the account has changed']);
  t.same(await until('the lock', () => b.locked.length > 0 && b.locked), [1001]);
  await b.session.logout();
  t.ok(b.pulsed.grantOf());
  await session.logout();
  t.equal(b.pulsed.grantOf(), undefined);
});

t.test('a login that gives a stale uid is refused, and the next one succeeds', async (t) => {
  const b = await loggedIn(t);
  await b.session.logout();
  b.pulsed.uids.teller = 1010;
  t.match(await b.login('teller', { uid: '1001' }), { result: 'no-account', message: /uid of your account changed/ });
  t.equal(b.pulsed.grantOf(), undefined);
  t.equal((await b.login('teller', { uid: '1001' })).result, 'granted');
  t.equal(b.pulsed.grantOf().uid, 1010);
});

t.test("the next owner of a uid takes it over, and the last owner's token renews nothing", async (t) => {
  const b = await loggedIn(t);
  b.pulsed.uids.contractor = 1001;
  b.ports.plug(await b.issue({ user: 'contractor' }));
  t.equal((await b.login('contractor')).result, 'granted');
  await b.round();
  t.same([b.pulsed.grantOf(), b.pulsed.grantOf('contractor').uid], [undefined, 1001]);
});
