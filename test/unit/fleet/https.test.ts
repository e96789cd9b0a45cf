import { readdirSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { FleetError } from '../../../token/fleet/errors.js';
import { FolderStore } from '../../../token/fleet/folder.js';
import { formatIndex, nameOf, parseIndex, policyName, SITE } from '../../../token/fleet/layout.js';
import { openSource } from '../../../token/fleet/open.js';
import { fetchOne } from '../../../token/fleet/source.js';
import { premises, serveFolder } from '../../support/directory.js';
import { DAY, mintBank, now } from '../../support/mint.js';
import { put, revoking, workstation } from '../../support/follower.js';

t.test('a static host', async (t) => {
  const [bank, place, elsewhere] = await Promise.all([mintBank(), premises(t), premises(t)]);
  const root = join(place.folder, 'www');
  await put(new FolderStore(root), bank, bank.signedSite, bank.policy(), revoking(bank, 1, ['a']));
  for (const file of readdirSync(root)) utimesSync(join(root, file), 1e9, 1e9);
  const host = await serveFolder(t, place, root);
  const station = workstation(t, bank, { urls: [host.url], ca: place.ca });
  await station.current(3);
  t.same(host.statuses.slice(0, 7), [200, 200, 200, 200, 304, 304, 304], 'sends nothing twice');

  const megabyte = Buffer.alloc(1 << 20);
  const writeForever = (response) => response.write(megabyte, (error) => error || writeForever(response));
  const cases = [
    [(response) => response.writeHead(500).end(), /answered 500 Internal Server Error for site.signed/],
    [(response) => response.writeHead(403).end(), /or a gateway before it, answered 403 Forbidden for site.signed/],
    [(response) => response.writeHead(302, { location: host.url }).end(), /redirects more than 5 times/],
    [(response) => response.writeHead(302, { location: 'http://127.0.0.1:1/' }).end(), /not HTTPS/],
    [(response) => response.end('<html>Please log in</html>'), /sent a web page in place of site.signed/],
    [(response) => response.end('Please log in'), /site file is no good/],
    [(response) => response.writeHead(404).end(), /site file is no good: it is missing/],
    [writeForever, /over 16 MiB/],
  ] as const;
  for (const [override, complaint] of cases) {
    host.override = override;
    t.ok(await station.problem(complaint), `${complaint}`);
  }
  host.override = undefined;
  await station.problem(/is current again/);

  station.follower.close();
  const source = await openSource(host.url, { urls: [], ca: place.ca });
  t.teardown(() => source.close());
  const site = await fetchOne(source, SITE);
  host.override = (response) => ((host.override = undefined), response.socket.destroy());
  t.same(await fetchOne(source, SITE), site, 'a connection that was dropped is made again');

  const upperCase = await openSource(host.url.replace('https', 'HTTPS'), { urls: [], ca: place.ca });
  t.teardown(() => upperCase.close());
  t.same(await fetchOne(upperCase, SITE), site, 'the case of the scheme does not count');

  const withOtherCa = workstation(t, bank, { urls: [host.url], ca: elsewhere.ca });
  await withOtherCa.problem(/self.signed/);
  t.equal(withOtherCa.offers, 0, 'and is not read under another certificate');
});

t.test('a web server can read what was published under a strict umask', async (t) => {
  const [bank, place] = await Promise.all([mintBank(), premises(t)]);
  const umask = process.umask(0o077);
  t.teardown(() => void process.umask(umask));
  await put(new FolderStore(join(place.folder, 'www/pulse')), bank, bank.signedSite);
  const modes = ['www', 'www/pulse', 'www/pulse/site.signed'].map(
    (path) => statSync(join(place.folder, path)).mode & 0o777,
  );
  t.same(modes, [0o755, 0o755, 0o644]);
  t.equal(process.umask(), 0o077);
});

t.test('with a heartbeat, only a recently signed list makes a server current', async (t) => {
  const [bank, place] = await Promise.all([mintBank(), premises(t)]);
  const root = join(place.folder, 'www');
  const store = new FolderStore(root);
  await put(store, bank, bank.signedSite, revoking(bank, now() - 2 * DAY, ['a']));
  const station = workstation(t, bank, {
    urls: [(await serveFolder(t, place, root)).url],
    ca: place.ca,
    heartbeat: DAY,
  });
  await station.problem(/older than the heartbeat/);

  const forged = await revoking(await mintBank(), now(), []);
  await store.put(nameOf(forged), forged);
  await store.announce();
  await station.problem(/revocation list is no good/);
  t.same([station.looks, station.revoked()], [0, ['a']]);

  await put(store, bank, revoking(bank, now() + 1, ['a']));
  t.ok(await station.current());
});

t.test('version 1 of the layout keeps its names and its index', async (t) => {
  t.equal(policyName('teller'), 'policy-4fd76659c9306a403dbaac17bf927d33');
  const index = 'pulse-revocations 1\r\nlist-root-10-0123456789abcdef\r\nlist-root-9-0123456789abcdef\r\n';
  t.same(
    parseIndex(Buffer.from(index)).map(({ serial }) => serial),
    [9, 10],
  );
});

t.test('an index names lists and nothing else', async (t) => {
  const line = fc.oneof(fc.string(), fc.stringMatching(/^list-root-\d{1,13}-[0-9a-f]{16}(\/\.\.)?$/));
  const property = fc.property(fc.array(line, { maxLength: 3 }), (lines) => {
    try {
      return parseIndex(formatIndex(lines)).every(({ name }) => /^[a-z0-9-]+$/.test(name));
    } catch (error) {
      return error instanceof FleetError;
    }
  });
  t.equal(fc.check(property, { seed: 1, numRuns: 300 }).counterexample, null);
});
