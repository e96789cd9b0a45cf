// The follower and the desk's store against both controllers. Another organisation's objects are in a unit of their own.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { ActiveDirectoryStore } from '../../../token/fleet/active-directory.js';
import { fetchOne } from '../../../token/fleet/source.js';
import { put, revoking, workstation } from '../../support/follower.js';
import { mintBank, now } from '../../support/mint.js';
import { run, sh, until } from '../../support/process.js';
import { dc1, dc2, joined, search, SUFFIX, ticketOf } from './domain.js';

const base = `ou=branch,ou=pulse,${SUFFIX}`;
const directory = { kind: 'active-directory', urls: [dc1.url, dc2.url], base, poll: 2 } as const;

t.test('a fleet on Active Directory', async (t) => {
  await joined();
  const bank = await mintBank();
  const act = async (user) => Object.assign(process.env, await ticketOf(user));
  function storeAt({ url }) {
    const store = new ActiveDirectoryStore(url, directory, ['caller']);
    t.teardown(() => store.close());
    return store;
  }
  t.teardown(() => delete process.env.KRB5CCNAME);
  const first = now() - 100;
  const revoked = [];
  const revoke = (at, user) => put(storeAt(at), bank, revoking(bank, first + revoked.push(user), revoked));

  await t.test("only an officer's ticket publishes, and nobody reads without one", async (t) => {
    process.env.KRB5CCNAME = 'FILE:/root/none';
    await t.rejects(put(storeAt(dc1), bank, bank.signedSite), { code: 'denied', hint: /kinit/ });
    await act('carol');
    await t.rejects(put(storeAt(dc1), bank, bank.signedSite), { code: 'denied', message: /does not let/ });
    await act('olivia');
    const objects = [bank.signedSite, await bank.policy({ serial: 5 })];
    t.strictSame(await put(storeAt(dc1), bank, ...objects), ['published', 'published']);
    t.strictSame(await put(storeAt(dc1), bank, ...objects), ['unchanged', 'unchanged']);
    t.equal((await search('(objectClass=msDS-App-Configuration)', dc1, base)).length, 2);
    t.match(await run(['ldapsearch', '-x', '-H', dc1.url, '-b', base]), { status: 1, stdout: /authentication/ });
  });

  await t.test('an object of several parts is replaced whole, and only by a desk that has read it', async (t) => {
    const [store, name] = [storeAt(dc1), `policy-${'0'.repeat(32)}`];
    const [large, small] = [randomBytes(1_000_001), randomBytes(10)];
    await store.put(name, large);
    t.ok(large.equals(await fetchOne(store, name)));
    await t.rejects(store.put(name, small), { code: 'conflict' });
    await t.rejects(store.put(name, small, small), { code: 'conflict' });
    await store.put(name, small, large);
    t.strictSame(await fetchOne(store, name), small);
    t.equal((await store.policyNames()).length, 2);
  });

  const follower = workstation(t, bank, directory);
  const hears = async (t, user) => {
    const published = performance.now();
    await until(`the revocation of ${user}`, () => follower.revoked().includes(user));
    t.pass(`the revocation of ${user} arrived after ${Math.round(performance.now() - published)} ms`);
  };

  await t.test('a workstation follows as its machine account, and fetches only what is new', async (t) => {
    await until('the policy', () => follower.serials.get('teller') === 5);
    await put(storeAt(dc1), bank, bank.policy({ serial: 6 }));
    await until('the newer policy', () => follower.serials.get('teller') === 6);
    await revoke(dc1, 'anna');
    await hears(t, 'anna');
    await until('dc2 to have the list', async () => (await search('(cn=r-*)', dc2, base)).length === 1);
    await follower.current(3);
    const { offers } = follower;
    await follower.current(4);
    t.equal(follower.offers, offers);
  });

  await t.test('lists that two desks publish at two controllers both arrive at each', async (t) => {
    const appointed = await bank.appoint();
    const byOfficer = await revoking(bank, now(), ['clerk'], appointed);
    await Promise.all([revoke(dc1, 'bert'), put(storeAt(dc2), bank, byOfficer)]);
    for (const { url } of [dc1, dc2]) {
      const single = workstation(t, bank, { ...directory, urls: [url] });
      t.ok(await until(`both lists at ${url}`, () => single.revoked().join() === 'anna,bert,clerk'));
    }
  });

  await t.test('a controller that falls silent delays nothing', async (t) => {
    await dc1.disconnect();
    t.teardown(() => dc1.connect());
    await revoke(dc2, 'cora');
    await hears(t, 'cora');
    const newcomer = workstation(t, bank, directory);
    t.ok(await until('a workstation that starts now', () => newcomer.revoked().includes('cora')));
  });

  await t.test('a controller that is restored from a backup undoes nothing, and is followed again', async (t) => {
    const alone = workstation(t, bank, { ...directory, urls: [dc1.url] });
    await until('dc1 to catch up', () => alone.revoked().includes('cora'), 180);
    await dc2.stop();
    // The worst kind of backup: the controller does not know of it, and uses its sequence numbers again.
    await sh(`cp -a ${dc1.databases} /root/backup`);
    for (const serial of [7, 8, 9]) await put(storeAt(dc1), bank, bank.policy({ serial }));
    await revoke(dc1, 'dirk');
    await until('the last list', () => alone.revoked().includes('dirk'));

    await dc1.stop();
    await sh(`rm -r ${dc1.databases} && mv /root/backup ${dc1.databases}`);
    await dc1.start();
    t.ok(await alone.problem(/lacks a revocation list/));
    t.ok(alone.revoked().includes('dirk'));
    t.equal(alone.serials.get('teller'), 9);

    await revoke(dc1, 'emma');
    t.ok(await until('a list with a lower sequence number', () => alone.revoked().includes('emma')));
    t.ok(await alone.problem(/is current again/));
  });
});
