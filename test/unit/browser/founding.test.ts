// A real organisation's first day: no example, no roles, and a maker's certificate from a file.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { attestationRoot } from '../../../firmware-sim/index.js';
import { readTrust } from '../../../token/desk/folder.js';
import { handsOn, openBrowser } from '../../support/browser.js';
import { servePage } from '../../support/page-rig.js';

t.test('an organisation is founded with the form alone', async (t) => {
  const { page: served, practice, folder } = await servePage(t);
  rmSync(join(folder, 'roles'), { recursive: true });
  const { main, press, field, sees, typePin, touches, upload, inspect } = await openBrowser(
    t,
    served.link,
    handsOn(practice),
  );

  await press(/Found an organisation/);
  await field('Organisation').fill('Caisse du port');
  await field('Your intranet').fill('10.1.0.0/16, 10.2.0.0/33');
  t.ok(await sees(/^Zones: .*33/), 'a fault shows as it is typed');
  await field('Your intranet').fill('10.1.0.0/16, 10.2.0.0/16');
  await press('Add a resource');
  await field('Name').fill('loans');
  await field('Folders').fill('/srv/loans');
  t.ok(await sees('Plug in a new token.'));
  t.ok(await sees('The site lists no token makers'));
  await upload('Add a certificate', 'root.txt', 'no certificate');
  t.ok(await sees('root.txt is not a certificate'));
  await upload('Add a certificate', 'root.pem', attestationRoot.replaceAll('\n', '\r\n'));
  await main.getByText('The site lists no token makers').waitFor({ state: 'detached' });
  practice.add();
  await main.getByText('Plug in a new token.').waitFor({ state: 'detached' });
  await press('Continue');
  await press('Make the root token');
  await typePin();
  await touches();
  await press('Go to the desk');
  t.has(readTrust(folder).site, {
    organisation: 'Caisse du port',
    zones: { intranet: ['10.1.0.0/16', '10.2.0.0/16'] },
    resources: { loans: { paths: ['/srv/loans'] } },
  });

  await press('Write a role');
  await press('Add a file rule');
  t.ok(
    await sees('loans', main.getByRole('group', { name: 'Rule 2', exact: true })),
    "the form offers the site's resources",
  );
  await inspect(t, 'new-role');
});
