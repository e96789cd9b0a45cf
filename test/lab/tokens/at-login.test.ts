// Logins through PAM with a smartcard that is busy, abandoned or taken out.
import t from 'tap';
import { sendControl, type ControlRequest } from '../../../firmware-sim/cli/control.js';
import { hosts, openSession, plug, sh, start, tokenOf, unplug, until } from '../../support/guest.js';
import { otherProgram, startPcscd, stopPcscd } from '../login/pcscd.js';
import { admits, cutOff, hurry, reaches, refuses } from '../login/support.js';

const user = 'contractor';
// A login waits 10 s for a card, and a slow machine can take most of that to start `pulse-sim`.
const sim = (request: ControlRequest) => sendControl(tokenOf(user), request);

t.test('at a login by smartcard', async (t) => {
  await Promise.all([hurry(), startPcscd(), sh('systemctl start pulse-token')]);
  await plug(user);
  t.teardown(() => unplug(user));

  t.test("another program's transaction ends in a refusal, not a wait without end", async (t) => {
    const sleeper = await otherProgram(t, 'transaction');
    await refuses(t, user, /^The token is in use by another program or login\. Close that and try again\.$/m);
    await sleeper.leave();
    await admits(t, user);
  });

  t.test(
    'after Ctrl-C the next login is told that the sensor still waits, and that touch lets nobody in',
    async (t) => {
      await sim({ fingers: ['none'] });
      const abandoned = start(['/lab/login', user, 'true']);
      await abandoned.expect(/Touch the sensor/);
      await until('the sensor to wait', async () => (await sim({})).waitingForFinger);
      abandoned.child.kill('SIGINT');
      t.equal((await abandoned.result).status, null);
      await refuses(t, user, /its sensor still waits for an abandoned request; a touch ends that/);

      await sim({ fingers: [user, 'stranger', user] });
      await refuses(t, user, /Touch the sensor\nNo match, 2 tries left/);
      await admits(t, user);
    },
  );

  for (const [route, prepare] of [
    ['through pcscd', startPcscd],
    ['without pcscd', stopPcscd],
  ] as const) {
    t.test(`${route}, removing the card ends the grant, and a card that is put in is noticed`, async (t) => {
      await prepare();
      const session = await openSession(user);
      t.teardown(() => session.logout());
      t.equal(await reaches(user, hosts.internet), true);
      await sim({ card: 'out' });
      await cutOff(user, hosts.internet);

      const second = start(['/lab/login', user, 'true']);
      await second.expect(/Plug in your token/);
      await sim({ card: 'in' });
      t.match(await second.result, { status: 0, stderr: /Touch the sensor/ });
      t.equal(await reaches(user, hosts.internet), true, 'that touch restores it');
      await sim({ card: 'out' });
      await cutOff(user, hosts.internet);
      await sim({ card: 'in' });
      t.equal(await reaches(user, hosts.internet), false, 'the card alone does not');
    });
  }
});
