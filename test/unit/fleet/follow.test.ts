// What a follower guarantees, over each kind of directory.
import { join } from 'node:path';
import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { FolderStore } from '../../../token/fleet/folder.js';
import { nameOf, policyName, SITE } from '../../../token/fleet/layout.js';
import { LdapStore } from '../../../token/fleet/ldap.js';
import { fetchOne } from '../../../token/fleet/source.js';
import { account, base, premises, serveFolder, startSlapd } from '../../support/directory.js';
import { mintBank, now, tamper } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { put, revoking, workstation } from '../../support/follower.js';

const kinds = {
  async LDAP(t, place) {
    const { url } = await startSlapd(t, place);
    const directory = { urls: [url], base, ca: place.ca };
    return { directory, store: new LdapStore(url, directory, account) };
  },
  async HTTPS(t, place) {
    const root = join(place.folder, 'www');
    const { url } = await serveFolder(t, place, root);
    return { directory: { urls: [url], ca: place.ca }, store: new FolderStore(root) };
  },
};

for (const [kind, open] of Object.entries(kinds)) {
  t.test(`following over ${kind}`, async (t) => {
    const bank = await mintBank();
    const { directory, store } = await open(t, await premises(t));
    t.teardown(() => store.close());
    const plant = async (name, bytes) => store.put(name, await bytes, await fetchOne(store, name));
    const first = [
      bank.signedSite,
      await bank.policy({ serial: 5 }),
      await bank.policy({ user: 'manager', serial: 7 }),
    ];
    t.same(await put(store, bank, ...first), ['published', 'published', 'published']);
    t.same(await put(store, bank, ...first), ['unchanged', 'unchanged', 'unchanged']);
    const station = workstation(t, bank, directory);

    t.test('only the policies of those logged in, or logging in, are fetched', async (t) => {
      await station.current();
      t.same([...station.serials], [['teller', 5]]);
      const caughtUp = () => station.follower.catchUp('manager', AbortSignal.timeout(60_000));
      t.equal(await until('the policy', () => caughtUp().then(() => station.serials.get('manager'))), 7);
      await station.follower.catchUp('*)(cn=*/../site', new AbortController().signal);
      await station.current();
      t.same(station.problems, [], 'a user whom the directory lacks is no problem, whatever the name');
    });

    t.test('each kind of change arrives, even several in one second', async (t) => {
      for (const serial of [6, 7, 8]) {
        await put(store, bank, bank.policy({ serial }));
        t.ok(await until('the policy', () => station.serials.get('teller') === serial));
      }
      await put(store, bank, bank.signSite({ serial: 2 }), revoking(bank, 1, ['a']));
      await until('the site and the list', () => station.trust.site.serial === 2 && station.revoked().length === 1);
      await put(store, bank, revoking(bank, now(), ['b'], bank.officer));
      await until('the list', () => station.revoked().length === 2);
      t.same(station.revoked(), ['a', 'b']);
    });

    t.test('nothing older is published over something newer', async (t) => {
      const repeating = await revoking(bank, 3, ['a', 'c']);
      await put(store, bank, repeating);
      const older = [revoking(bank, 2, ['a']), bank.signedSite, bank.policy({ serial: 5 })];
      t.same(await put(store, bank, ...older), ['superseded', 'superseded', 'superseded']);
      await put(store, bank, revoking(bank, 4, ['d']));
      t.ok(await fetchOne(store, nameOf(repeating)), 'and a list stays until a later one repeats it');
      const newcomer = workstation(t, bank, directory);
      await newcomer.current();
      t.same(newcomer.revoked(), ['a', 'b', 'c', 'd']);
    });

    t.test('a forged or rolled-back directory is not current, but its revocations still arrive', async (t) => {
      const stranger = await mintBank();
      const [site, policy] = [await bank.signSite({ serial: 2 }), await bank.policy({ serial: 8 })];
      const cases = [
        [SITE, stranger.signSite({ serial: 99 }), site, /site file is no good: .* not signed by this organisation/],
        [SITE, bank.signedSite, site, /site file is no good: .* 2 has been seen already/],
        [policyName('teller'), tamper(await bank.policy({ serial: 99 })), policy, /policy is no good/],
        [policyName('teller'), bank.policy({ user: 'manager', serial: 99 }), policy, /another object is in its place/],
        [policyName('teller'), Buffer.from('\x1b[2J<html>'), policy, /policy is no good/],
      ] as const;
      for (const [n, [name, bad, good, complaint]] of cases.entries()) {
        await plant(name, bad);
        await station.problem(complaint);
        const { looks } = station;
        await put(store, bank, revoking(bank, 10 + n, [`user${n}`]));
        await until('the revocation', () => station.revoked().includes(`user${n}`));
        t.same(
          [station.looks, station.trust.site.serial, station.serials.get('teller')],
          [looks, 2, 8],
          `${complaint}`,
        );
        t.same(await put(store, bank, good), ['published'], 'publishing mends it');
        await station.problem(/is current again/);
      }
    });

    t.test('a directory that drops a revocation list is not current', async (t) => {
      const list = await revoking(bank, 20, ['e']);
      await put(store, bank, list);
      await until('the list', () => station.revoked().includes('e'));
      await store.withdraw(nameOf(list));
      t.ok(await station.problem(/lacks a revocation list/));
      await put(store, bank, list);
      await station.problem(/is current again/);
    });

    t.test('a backdated list is not taken from an officer who has left office', async (t) => {
      const former = await bank.appoint({ officer: 'former', notBefore: 0, notAfter: now() - 1 });
      const [revoked, senior] = [await bank.appoint({ officer: 'revoked' }), await bank.appoint({ officer: 'senior' })];
      const [deputy, otherDeputy] = [
        await bank.appoint({ officer: 'deputy' }, senior),
        await bank.appoint({ officer: 'otherDeputy' }, senior),
      ];
      await put(
        store,
        bank,
        ...[former, revoked, deputy].map((by) => revoking(bank, 1, ['victim'], by)),
        revoking(bank, 1, ['f'], otherDeputy),
        bank.revocations({ serial: 21, officers: [keyId(revoked.key)] }),
        bank.revocations({ serial: 21, officers: [keyId(deputy.key)] }, senior),
      );
      const newcomer = workstation(t, bank, directory);
      await newcomer.current();
      t.same(
        ['victim', 'f'].filter((user) => newcomer.revoked().includes(user)),
        ['f'],
      );
    });

    t.test('an expired policy and a revoked officer do not make it stale', async (t) => {
      await plant(policyName('teller'), bank.policy({ serial: 9, notAfter: now() - 1 }));
      await put(store, bank, bank.revocations({ serial: 22, officers: [keyId(bank.officer.key)] }));
      const newcomer = workstation(t, bank, directory);
      await newcomer.current();
      t.same([newcomer.problems, [...newcomer.serials]], [[], []]);
    });
  });
}
