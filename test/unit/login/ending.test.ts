// Nothing may delay the end of a grant. Each obstacle stays in place until it has ended, so no test depends on speed.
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
import { startWorkstation, loggedIn } from './workstation.js';
import { diskUnder } from './disk.js';

const ended = (workstation) =>
  until('the grant to end', () => !workstation.pulsed.grantOf() && workstation.pulsed.lapse);
const revoke = (workstation, sim) =>
  workstation.install(workstation.bank.revocations({ tokens: [{ user: 'teller', keyId: keyId(sim.key) }] }));
const soonExpiring = () => ({ notAfter: now() + 3600 });

/** What ends the grant, and the reason that pulsed is given. */
const causes = {
  removal: [(workstation) => workstation.sim.unplug(), /^the token was removed/],
  revocation: [(workstation) => revoke(workstation, workstation.sim), /^the token was revoked/],
  expiry: [(workstation) => workstation.clock.set(3600_000), /^the policy expired/],
  logout: [(workstation) => workstation.session.logout(), /^the user logged out/],
} as const;

/** Each returns the function that removes it. */
const obstacles = {
  async "another user's login"(t, workstation) {
    workstation.ports.plug(await workstation.issue({ user: 'contractor' }));
    const held = workstation.pulsed.hold('grants.set');
    const login = workstation.login('contractor');
    await until('the request', () => held.count);
    return async () => (held.release(), t.equal((await login).result, 'granted'));
  },
  async 'a renewal that pulsed has not answered'(_, workstation) {
    const held = workstation.pulsed.hold('grants.renew');
    await until('the request', () => held.count);
    return held.release;
  },
  async 'a newer policy whose host names pulsed is looking up'(_, workstation) {
    const held = workstation.pulsed.hold('grants.set');
    const installed = workstation.install(
      workstation.bank.policy({ key: workstation.sim.key, serial: 2, ...workstation.claims }),
    );
    await until('the request', () => held.count);
    return () => (held.release(), installed);
  },
  async 'a stalled disk'(t, workstation) {
    const disk = diskUnder(t, dirname(workstation.paths.state));
    disk('stalled');
    return () => disk('sound');
  },
  async 'the device process'(_, workstation) {
    const { list } = workstation.ports;
    const waiting = [];
    workstation.ports.list = () =>
      new Promise((resolve) => waiting.push(resolve)).then(() => list.call(workstation.ports));
    await until('the request', () => waiting.length);
    return () => ((workstation.ports.list = list), waiting.forEach((resume) => resume()));
  },
};

for (const [obstacle, arrange] of Object.entries(obstacles)) {
  for (const [cause, [bringAbout, reason]] of Object.entries(causes)) {
    t.test(`${cause} does not wait for ${obstacle}`, async (t) => {
      const claims = soonExpiring();
      const workstation = Object.assign(await loggedIn(t, {}, claims), { claims });
      const clear = await arrange(t, workstation);
      t.ok(workstation.pulsed.grantOf());
      const done = bringAbout(workstation);
      t.match(await ended(workstation).finally(clear), reason);
      await done;
      await workstation.control('show');
      t.equal(workstation.pulsed.grantOf(), undefined, 'and the delayed request does not bring the grant back');
    });
  }
}

for (const cause of ['removal', 'revocation', 'expiry'] as const) {
  t.test(`${cause} ends a grant that pulsed has put in force and not yet confirmed`, async (t) => {
    const workstation = await startWorkstation(t);
    const sim = workstation.ports.plug(await workstation.issue(soonExpiring()));
    const held = workstation.pulsed.hold('grants.set', { obeyed: true });
    const login = workstation.login();
    await until('the grant', () => workstation.pulsed.grantOf());
    const [bringAbout, reason] = causes[cause];
    const done = bringAbout({ ...workstation, sim });
    t.match(await ended(workstation).finally(held.release), reason);
    await done;
    t.equal((await login).result, { removal: 'removed', revocation: 'revoked', expiry: 'expired' }[cause]);
    t.equal(workstation.pulsed.grantOf(), undefined);
  });
}

t.test("a logout during the same user's second login does not end that login's grant", async (t) => {
  const workstation = await loggedIn(t);
  const held = workstation.pulsed.hold('person');
  const login = workstation.login();
  await until('the login to begin', () => held.count);
  const renewal = workstation.pulsed.hold('grants.renew');
  await until('a renewal', () => renewal.count);
  held.release();
  await workstation.session.logout();
  t.equal(workstation.pulsed.grantOf(), undefined);
  renewal.release();
  t.equal((await login).result, 'granted');
  t.ok(workstation.pulsed.grantOf());
});

t.test('a revocation in the directory waits neither for a site file nor for the disk', async (t) => {
  const place = await premises(t);
  const root = join(place.folder, 'www');
  const host = await serveFolder(t, place, root);
  const workstation = await loggedIn(t, { directory: { urls: [host.url], ca: place.ca, poll: 1 } });
  const disk = diskUnder(t, workstation.paths.state);
  const held = workstation.pulsed.hold('site.install');
  const store = new FolderStore(root);
  disk('stalled');
  await put(
    store,
    workstation.bank,
    workstation.bank.signSite({ serial: 2 }),
    workstation.bank.revocations({ serial: 1 }),
  );
  await until('the first list', async () => held.count && (await workstation.control('show')).revocations.length);
  t.ok(workstation.pulsed.grantOf());
  await put(
    store,
    workstation.bank,
    workstation.bank.revocations({ serial: 2, policies: [{ user: 'teller', serial: 1 }] }),
  );
  t.match(await ended(workstation), /^the policy was revoked/);
  held.release();
  disk('sound');
  t.ok(await until('the site file', async () => (await workstation.control('show')).siteSerial === 2));
});

t.test("one user's slow login does not cost another their lease", async (t) => {
  const workstation = await loggedIn(t);
  const clear = await obstacles["another user's login"](t, workstation);
  for (let leases = 0; leases < 3; leases++) {
    workstation.clock.pass(15_000);
    await workstation.renewalRound();
  }
  t.ok(workstation.pulsed.grantOf());
  await clear();
});

t.test('a running service makes no synchronous call on its files', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue());
  const originals = Object.entries(fs).filter(([name]) => name.endsWith('Sync'));
  const calls = [];
  for (const [name, original] of originals) {
    fs[name] = (path, ...rest) => {
      if (`${path}`.startsWith(dirname(workstation.paths.state))) calls.push(`${name} ${path}`);
      return original(path, ...rest);
    };
  }
  syncBuiltinESMExports();
  try {
    t.equal((await workstation.login()).result, 'granted');
    await workstation.install(workstation.bank.policy({ key: sim.key, serial: 2 }));
    await workstation.install(workstation.bank.signSite({ serial: 2 }));
    await revoke(workstation, sim);
    await workstation.control('reset', { all: true });
    fs.existsSync(workstation.paths.record);
  } finally {
    Object.assign(fs, Object.fromEntries(originals));
    syncBuiltinESMExports();
  }
  t.same(calls, [`existsSync ${workstation.paths.record}`], "only this test's own");
});
