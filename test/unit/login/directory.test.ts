// A site whose directory does not answer. test/unit/fleet and the lab have ones that do.
import { once } from 'node:events';
import { createServer } from 'node:net';
import t from 'tap';
import { until } from '../../support/process.js';
import { bench, loggedIn, ROOT } from './bench.js';

async function deadDirectory(t, settings) {
  const server = createServer((socket) => socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return { directory: { urls: [`https://127.0.0.1:${server.address().port}/`], ...settings } };
}

t.test('the token is enough until the staleness limit, which neither a restart nor the clock moves', async (t) => {
  const site = await deadDirectory(t, { 'max-staleness': 3600 });
  const b = await loggedIn(t, site);
  b.clock.pass(3000_000);
  t.equal((await b.login()).result, 'granted');
  b.clock.pass(700_000);
  b.clock.set(-3700_000);
  t.match(
    await until('the grant to end', () => /directory/.test(b.pulsed.lapse) && b.pulsed.lapse),
    /^this workstation/,
  );
  await b.stop();
  await b.start();
  t.match(await b.login(), { result: 'stale', message: /^This workstation has not heard from the directory since/ });
  await b.install(b.bank.signSite({ serial: 2, directory: { ...site.directory, 'max-staleness': 7200 } }));
  t.equal((await b.login()).result, 'granted');
});

t.test("at a site with passwords, root's word opens a session under the user's kept policy", async (t) => {
  const b = await bench(t, await deadDirectory(t, { login: 'password' }));
  const session = (how) => b.login('teller', { verb: 'session', ...how });
  b.ports.plug(await b.issue());
  t.equal((await b.login()).result, 'free', 'the password decides, and no token does');
  t.has(await session(), {
    result: 'no-policy',
    message: 'The directory has no policy for you. See a security officer.',
  });

  await b.install(b.bank.policy({ serial: 3 }));
  t.equal((await session({ as: { ...ROOT, uid: 1001 } })).result, 'not-yours');
  t.equal(b.pulsed.grantOf(), undefined);
  const { logout } = await session();
  t.match(b.pulsed.events.find(({ kind }) => kind === 'login').message, /^teller logged in by password/);
  await b.install(b.bank.policy({ serial: 4 }));
  t.equal(b.pulsed.grantOf().serial, 4);

  b.clock.pass(60_000);
  t.ok(await until('the grant to return after a suspension', () => b.pulsed.grantOf()));
  await logout();
  t.equal(b.pulsed.grantOf(), undefined);

  await session();
  await b.install(b.bank.signSite({ serial: 2, directory: { urls: b.bank.site.directory.urls } }));
  t.equal(b.pulsed.grantOf(), undefined, 'a site that takes up tokens ends what passwords gave');
});
