// An end waits for nothing. Each obstacle here stays in place until the grant has ended, so no test depends on speed.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { FolderStore } from '../../../token/fleet/folder.js';
import { premises, serveFolder } from '../../support/directory.js';
import { put } from '../../support/follower.js';
import { now } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { bench, loggedIn } from './bench.js';
import { diskUnder } from './disk.js';

const ended = (b) => until('the grant to end', () => !b.pulsed.grantOf() && b.pulsed.lapse);
const revoke = (b, sim) => b.install(b.bank.revocations({ tokens: [{ user: 'teller', keyId: keyId(sim.key) }] }));
const soonExpiring = () => ({ notAfter: now() + 3600 });

/** What ends the grant, and the reason that pulsed is given. */
const causes = {
  removal: [(b) => b.sim.unplug(), /^the token was removed/],
  revocation: [(b) => revoke(b, b.sim), /^the token was revoked/],
  expiry: [(b) => b.clock.set(3600_000), /^the policy expired/],
  logout: [(b) => b.session.logout(), /^the user logged out/],
} as const;

/** Each returns the function that clears it away. */
const obstacles = {
  async "another user's login"(t, b) {
    b.ports.plug(await b.issue({ user: 'contractor' }));
    const held = b.pulsed.hold('grants.set');
    const login = b.login('contractor');
    await until('the request', () => held.count);
    return async () => (held.release(), t.equal((await login).result, 'granted'));
  },
  async 'a renewal that pulsed has not answered'(_, b) {
    const held = b.pulsed.hold('grants.renew');
    await until('the request', () => held.count);
    return held.release;
  },
  async 'a newer policy whose host names pulsed is looking up'(_, b) {
    const held = b.pulsed.hold('grants.set');
    const installed = b.install(b.bank.policy({ key: b.sim.key, serial: 2, ...b.claims }));
    await until('the request', () => held.count);
    return () => (held.release(), installed);
  },
  async 'a stalled disk'(t, b) {
    const disk = diskUnder(t, dirname(b.paths.state));
    disk('stalled');
    return () => disk('sound');
  },
  async 'the device process'(_, b) {
    const { list } = b.ports;
    const waiting = [];
    b.ports.list = () => new Promise((resolve) => waiting.push(resolve)).then(() => list.call(b.ports));
    await until('the request', () => waiting.length);
    return () => ((b.ports.list = list), waiting.forEach((resume) => resume()));
  },
};

for (const [obstacle, arrange] of Object.entries(obstacles)) {
  for (const [cause, [bringAbout, reason]] of Object.entries(causes)) {
    t.test(`${cause} does not wait for ${obstacle}`, async (t) => {
      const claims = soonExpiring();
      const b = Object.assign(await loggedIn(t, {}, claims), { claims });
      const clear = await arrange(t, b);
      t.ok(b.pulsed.grantOf());
      const done = bringAbout(b);
      t.match(await ended(b).finally(clear), reason);
      await done;
      await b.control('show');
      t.equal(b.pulsed.grantOf(), undefined, 'and what was overtaken does not bring the grant back');
    });
  }
}

for (const cause of ['removal', 'revocation', 'expiry'] as const) {
  t.test(`${cause} ends a grant that pulsed has put in force and not yet confirmed`, async (t) => {
    const b = await bench(t);
    const sim = b.ports.plug(await b.issue(soonExpiring()));
    const held = b.pulsed.hold('grants.set', { obeyed: true });
    const login = b.login();
    await until('the grant', () => b.pulsed.grantOf());
    const [bringAbout, reason] = causes[cause];
    const done = bringAbout({ ...b, sim });
    t.match(await ended(b).finally(held.release), reason);
    await done;
    t.equal((await login).result, { removal: 'removed', revocation: 'revoked', expiry: 'expired' }[cause]);
    t.equal(b.pulsed.grantOf(), undefined);
  });
}

t.test('a logout that overtakes a second login of the same user does not cost it its grant', async (t) => {
  const b = await loggedIn(t);
  const held = b.pulsed.hold('person');
  const login = b.login();
  await until('the login to begin', () => held.count);
  const renewal = b.pulsed.hold('grants.renew');
  await until('a renewal', () => renewal.count);
  held.release();
  await b.session.logout();
  t.equal(b.pulsed.grantOf(), undefined);
  renewal.release();
  t.equal((await login).result, 'granted');
  t.ok(b.pulsed.grantOf());
});

t.test('a revocation in the directory waits neither for a site file nor for the disk', async (t) => {
  const place = await premises(t);
  const root = join(place.folder, 'www');
  const host = await serveFolder(t, place, root);
  const b = await loggedIn(t, { directory: { urls: [host.url], ca: place.ca, poll: 1 } });
  const disk = diskUnder(t, b.paths.state);
  const held = b.pulsed.hold('site.install');
  const store = new FolderStore(root);
  disk('stalled');
  await put(store, b.bank, b.bank.signSite({ serial: 2 }), b.bank.revocations({ serial: 1 }));
  await until('the first list', async () => held.count && (await b.control('show')).revocations.length);
  t.ok(b.pulsed.grantOf());
  await put(store, b.bank, b.bank.revocations({ serial: 2, policies: [{ user: 'teller', serial: 1 }] }));
  t.match(await ended(b), /^the policy was revoked/);
  held.release();
  disk('sound');
  t.ok(await until('the site file', async () => (await b.control('show')).siteSerial === 2));
});

t.test("one user's slow login does not cost another their lease", async (t) => {
  const b = await loggedIn(t);
  const clear = await obstacles["another user's login"](t, b);
  for (let leases = 0; leases < 3; leases++) {
    b.clock.pass(15_000);
    await b.round();
  }
  t.ok(b.pulsed.grantOf());
  await clear();
});

t.test('a running service makes no synchronous call on its files', async (t) => {
  const b = await bench(t);
  const sim = b.ports.plug(await b.issue());
  const originals = Object.entries(fs).filter(([name]) => name.endsWith('Sync'));
  const calls = [];
  for (const [name, original] of originals) {
    fs[name] = (path, ...rest) => {
      if (`${path}`.startsWith(dirname(b.paths.state))) calls.push(`${name} ${path}`);
      return original(path, ...rest);
    };
  }
  syncBuiltinESMExports();
  try {
    t.equal((await b.login()).result, 'granted');
    await b.install(b.bank.policy({ key: sim.key, serial: 2 }));
    await b.install(b.bank.signSite({ serial: 2 }));
    await revoke(b, sim);
    await b.control('reset', { all: true });
    fs.existsSync(b.paths.record);
  } finally {
    Object.assign(fs, Object.fromEntries(originals));
    syncBuiltinESMExports();
  }
  t.same(calls, [`existsSync ${b.paths.record}`], "only this test's own");
});
