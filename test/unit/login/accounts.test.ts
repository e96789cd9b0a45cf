// An account whose uid or name changes while the service runs.
import t from 'tap';
import { until } from '../../support/process.js';
import { loggedIn } from './workstation.js';

t.test('a login under a new uid ends the grant of the old one, whose sessions no longer count', async (t) => {
  const workstation = await loggedIn(t);
  workstation.pulsed.uids.teller = 1010;
  const session = await workstation.login('teller', { uid: '1010' });
  t.same(
    [workstation.pulsed.grantOf().uid, workstation.pulsed.lapse],
    [1010, 'the name or uid of the account has changed'],
  );
  t.same(await until('the lock', () => workstation.locked.length > 0 && workstation.locked), [1001]);
  await workstation.session.logout();
  t.ok(workstation.pulsed.grantOf());
  await session.logout();
  t.equal(workstation.pulsed.grantOf(), undefined);
});

t.test('a login that gives a stale uid is refused, and the next one succeeds', async (t) => {
  const workstation = await loggedIn(t);
  await workstation.session.logout();
  workstation.pulsed.uids.teller = 1010;
  t.match(await workstation.login('teller', { uid: '1001' }), {
    result: 'no-account',
    message: /uid of your account changed/,
  });
  t.equal(workstation.pulsed.grantOf(), undefined);
  t.equal((await workstation.login('teller', { uid: '1001' })).result, 'granted');
  t.equal(workstation.pulsed.grantOf().uid, 1010);
});

t.test("the next owner of a uid takes it over, and the last owner's token renews nothing", async (t) => {
  const workstation = await loggedIn(t);
  workstation.pulsed.uids.contractor = 1001;
  workstation.ports.plug(await workstation.issue({ user: 'contractor' }));
  t.equal((await workstation.login('contractor')).result, 'granted');
  await workstation.renewalRound();
  t.same([workstation.pulsed.grantOf(), workstation.pulsed.grantOf('contractor').uid], [undefined, 1001]);
});
