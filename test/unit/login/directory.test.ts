// A site whose directory does not answer. test/unit/fleet and the lab have ones that do.
import { once } from 'node:events';
import { createServer } from 'node:net';
import t from 'tap';
import { until } from '../../support/process.js';
import { startWorkstation, loggedIn, ROOT } from './workstation.js';

async function deadDirectory(t, settings) {
  const server = createServer((socket) => socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return { directory: { urls: [`https://127.0.0.1:${server.address().port}/`], ...settings } };
}

t.test('the token is enough until the staleness limit, which neither a restart nor the clock moves', async (t) => {
  const site = await deadDirectory(t, { 'max-staleness': 3600 });
  const workstation = await loggedIn(t, site);
  workstation.clock.pass(3000_000);
  t.equal((await workstation.login()).result, 'granted');
  workstation.clock.pass(700_000);
  workstation.clock.set(-3700_000);
  t.match(
    await until('the grant to end', () => /directory/.test(workstation.pulsed.lapse) && workstation.pulsed.lapse),
    /^this workstation/,
  );
  await workstation.stop();
  await workstation.start();
  t.match(await workstation.login(), {
    result: 'stale',
    message: /^This workstation has not heard from the directory since/,
  });
  await workstation.install(
    workstation.bank.signSite({ serial: 2, directory: { ...site.directory, 'max-staleness': 7200 } }),
  );
  t.equal((await workstation.login()).result, 'granted');
});

t.test("at a site with passwords, only root opens a session, under the user's stored policy", async (t) => {
  const workstation = await startWorkstation(t, await deadDirectory(t, { login: 'password' }));
  const session = (how) => workstation.login('teller', { verb: 'session', ...how });
  workstation.ports.plug(await workstation.issue());
  t.equal((await workstation.login()).result, 'free', 'the password decides, and no token does');
  t.has(await session(), {
    result: 'no-policy',
    message: 'The directory has no policy for you. See a security officer.',
  });

  await workstation.install(workstation.bank.policy({ serial: 3 }));
  t.equal((await session({ as: { ...ROOT, uid: 1001 } })).result, 'not-yours');
  t.equal(workstation.pulsed.grantOf(), undefined);
  const { logout } = await session();
  t.match(workstation.pulsed.events.find(({ kind }) => kind === 'login').message, /^teller logged in by password/);
  await workstation.install(workstation.bank.policy({ serial: 4 }));
  t.equal(workstation.pulsed.grantOf().serial, 4);

  workstation.clock.pass(60_000);
  t.ok(await until('the grant to return after a suspension', () => workstation.pulsed.grantOf()));
  await logout();
  t.equal(workstation.pulsed.grantOf(), undefined);

  await session();
  await workstation.install(
    workstation.bank.signSite({ serial: 2, directory: { urls: workstation.bank.site.directory.urls } }),
  );
  t.equal(workstation.pulsed.grantOf(), undefined, 'switching the site to tokens ends grants by password');
});
