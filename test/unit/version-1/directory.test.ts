import { cpSync, readdirSync } from 'node:fs';
import t from 'tap';
import { FolderStore } from '../../../token/fleet/folder.js';
import { LdapStore } from '../../../token/fleet/ldap.js';
import { account, base, premises, serveFolder, startSlapd } from '../../support/directory.js';
import { put, workstation } from '../../support/follower.js';
import { sh } from '../../support/process.js';
import { bytesOf, frozenBank, sample } from './support.js';

async function opens(t, directory, store) {
  const bank = frozenBank();
  const here = workstation(t, bank, directory);
  await here.current(1);
  here.follower.close();
  t.strictSame(
    [here.serials.get('teller'), here.trust.revocations.map(({ serial }) => serial).sort()],
    [6, [1700000100, 1700000200]],
  );
  const objects = readdirSync(sample('folder')).filter((name) => name.endsWith('.signed'));
  const outcomes = await put(store, bank, ...objects.map((name) => bytesOf(`folder/${name}`)));
  t.strictSame(outcomes, Array(4).fill('unchanged'), 'a desk finds each object in its place');
}

t.test('a published folder is followed over HTTPS', async (t) => {
  const place = await premises(t);
  const root = `${place.folder}/www`;
  cpSync(sample('folder'), root, { recursive: true });
  await opens(t, { urls: [(await serveFolder(t, place, root)).url], ca: place.ca }, new FolderStore(root));
});

t.test("published LDAP entries fit today's schema, and are followed", async (t) => {
  const place = await premises(t);
  const { url, plainUrl } = await startSlapd(t, place);
  await sh(['ldapadd', '-x', '-H', plainUrl, '-D', account.dn, '-w', account.password, '-f', sample('directory.ldif')]);
  const store = new LdapStore(url, { base, ca: place.ca }, account);
  t.teardown(() => store.close());
  await opens(t, { urls: [url], base, ca: place.ca }, store);
});
