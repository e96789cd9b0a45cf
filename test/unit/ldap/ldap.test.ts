import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:tls';
import fc from 'fast-check';
import { MessageParser } from 'ldapts';
import t from 'tap';
import { policyName, SITE } from '../../../token/fleet/layout.js';
import { LdapGate } from '../../../token/fleet/ldap-gate.js';
import { LdapStore } from '../../../token/fleet/ldap.js';
import { fetchOne } from '../../../token/fleet/source.js';
import { account, base, premises, startSlapd } from '../../support/directory.js';
import { mintBank } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { put, revoking, workstation } from '../../support/follower.js';

function storeAt(t, url, ca, as = account) {
  const store = new LdapStore(url, { base, ca }, as);
  t.teardown(() => store.close());
  return store;
}

t.test('a provider and two replicas', async (t) => {
  const [bank, place] = await Promise.all([mintBank(), premises(t)]);
  const provider = await startSlapd(t, place);
  const [one, two] = [await startSlapd(t, place, { provider }), await startSlapd(t, place, { provider })];
  const store = storeAt(t, provider.url, place.ca);
  await put(store, bank, bank.signedSite, bank.policy({ serial: 5 }));
  const station = workstation(t, bank, { urls: [one.url, two.plainUrl, provider.url], base, ca: place.ca });
  const arrives = async (serial, user) => {
    await put(store, bank, revoking(bank, serial, [user]));
    return until('the revocation', () => station.revoked().includes(user));
  };
  t.ok(await arrives(1, 'a'), 'a change replicates');
  await t.rejects(put(storeAt(t, one.url, place.ca), bank, bank.policy({ serial: 6 })), {
    message: 'it is a read-only replica',
  });

  one.freeze();
  t.ok(await arrives(2, 'b'), 'past a replica that hangs');
  await two.stop();
  t.ok(await arrives(3, 'c'), 'and from the standby when the other is down too');
  await station.problem(/ECONNREFUSED/);

  await provider.stop();
  await station.problem(new RegExp(`${provider.url} cannot`));
  const { looks } = station;
  await station.follower.catchUp('manager', AbortSignal.timeout(200));
  t.equal(station.looks, looks, 'with every server gone a login goes on, and nothing is called current');

  one.thaw();
  await provider.start();
  await two.start();
  await station.problem(new RegExp(`${two.plainUrl} is current again`));
  t.ok(await arrives(4, 'd'));
});

t.test('a server that has stopped replicating hides nothing, and does not count as current', async (t) => {
  const [bank, place] = await Promise.all([mintBank(), premises(t)]);
  const servers = [await startSlapd(t, place), await startSlapd(t, place)];
  const [stuck, live] = servers.map(({ url }) => storeAt(t, url, place.ca));
  for (const store of [stuck, live]) await put(store, bank, bank.signedSite);
  const station = workstation(t, bank, { urls: servers.map(({ url }) => url), base, ca: place.ca });
  await station.current(4);
  await put(live, bank, bank.signSite({ serial: 2 }));
  t.match(await station.problem(/cannot be relied on/), servers[0].url);
  t.equal(station.trust.site.serial, 2);
});

for (const sizeLimit of ['5', '5 size.prtotal=unlimited', '5 size.prtotal=disabled']) {
  t.test(`more entries than a size limit of ${sizeLimit}`, async (t) => {
    const [bank, place] = await Promise.all([mintBank(), premises(t)]);
    const { url } = await startSlapd(t, place, { sizeLimit });
    const users = Array.from({ length: 40 }, (_, n) => `user${n}`);
    const lists = users.slice(0, 8).map((user, n) => revoking(bank, n + 1, [`former-${user}`]));
    await put(
      storeAt(t, url, place.ca),
      bank,
      bank.signedSite,
      ...lists,
      ...users.map((user) => bank.policy({ user })),
    );
    t.same((await storeAt(t, url, place.ca, null).policyNames()).sort(), users.map(policyName).sort());

    const station = workstation(t, bank, { urls: [url], base, ca: place.ca }, users);
    await station.current();
    t.same([station.serials.size, station.revoked().length], [40, 8]);
    const { offers } = station;
    await put(storeAt(t, url, place.ca), bank, bank.policy({ user: 'user7', serial: 2 }));
    await station.current(3);
    t.equal(station.offers - offers, 1, 'one change is one object fetched');
  });
}

t.test("each mistake in a server's setup has its own error", async (t) => {
  const [bank, place, elsewhere] = await Promise.all([mintBank(), premises(t), premises(t)]);
  const [good, bare] = [await startSlapd(t, place), await startSlapd(t, place, { tls: false, schema: false })];
  const withoutSchema = await startSlapd(t, place, { schema: false });
  const publishing = (url, ca = place.ca, as = account) => put(storeAt(t, url, ca, as), bank, bank.signedSite);
  await t.rejects(fetchOne(storeAt(t, good.url, place.ca), SITE), {
    code: 'not-prepared',
    message: /no entry ou=pulse/,
  });
  await t.rejects(publishing(good.url, elsewhere.ca), { code: 'unreachable', message: /self.signed/ });
  await t.rejects(publishing(good.plainUrl, elsewhere.ca), { code: 'unreachable', message: /self.signed/ });
  await t.rejects(publishing(good.url.replace('127.0.0.1', 'localhost')), {
    code: 'unreachable',
    message: /does not match/,
  });
  await t.rejects(publishing(good.url, place.ca, { ...account, password: 'guess' }), { code: 'denied' });
  await t.rejects(publishing(good.url, place.ca, null), { code: 'denied' });
  await t.rejects(publishing(bare.plainUrl), { code: 'not-prepared', message: /refuses StartTLS/ });
  await t.rejects(publishing(withoutSchema.url), { code: 'not-prepared', message: /schema/ });
  t.same(await publishing(good.plainUrl), ['published']);

  const store = storeAt(t, good.url, place.ca);
  await t.rejects(store.put(SITE, Buffer.of(1), Buffer.of(2)), { code: 'conflict' }, 'two desks at once');
  t.same(await fetchOne(store, SITE), Buffer.from(bank.signedSite));
});

t.test('a server that sends malformed replies is dropped', async (t) => {
  const { folder, ca } = await premises(t);
  const [key, cert] = ['key.pem', 'ca.pem'].map((name) => readFileSync(`${folder}/${name}`));
  let reply;
  const server = createServer({ key, cert }, (socket) =>
    socket.on('error', () => {}).once('data', () => socket.write(reply)),
  );
  t.teardown(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `ldaps://127.0.0.1:${(server.address() as { port: number }).port}`;
  const replies = {
    'a message of 2 GiB': '30847fffffff',
    'not a message': '48545450',
    'an element longer than its message': '300c020102640704000403300004',
    'an attribute list that ends inside a tag': '300a02010264050400300130',
  };
  for (const [what, hex] of Object.entries(replies)) {
    reply = Buffer.from(hex, 'hex');
    await t.rejects(fetchOne(storeAt(t, url, ca, null), SITE), { code: 'bad-reply' }, what);
  }
});

t.test('whatever the gate lets through, however it is cut up, ldapts parses to an end', async (t) => {
  const entry = Buffer.from('301d02010264180404636e3d783010300e0402636e31080401610403626364', 'hex');
  const edits = fc.array(fc.tuple(fc.nat(entry.length - 1), fc.nat(255)), { maxLength: 3 });
  let passed = 0;
  const property = fc.property(edits, fc.nat(entry.length), (changes, cut) => {
    const spoiled = Buffer.from(entry);
    for (const [offset, value] of changes) spoiled[offset] = value;
    const gate = new LdapGate();
    try {
      for (const message of [spoiled.subarray(0, cut), spoiled.subarray(cut)].flatMap((chunk) => gate.push(chunk))) {
        new MessageParser()
          .on('error', () => {})
          .on('message', () => passed++)
          .read(message, new Map());
      }
      return true;
    } catch (error) {
      return changes.length > 0 && error.code === 'bad-reply';
    }
  });
  t.equal(fc.check(property, { seed: 1, numRuns: 2000 * Number(process.env.FUZZ ?? 1) }).counterexample, null);
  t.ok(passed > 0);
});
