// Two desks and a holder who is elsewhere, with files between them.
import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { enrolRemotely, install } from '../../../token/desk/index.js';
import { handsOn, openBrowser } from '../../support/browser.js';
import { servePage } from '../../support/page-rig.js';
import { unattended } from '../../support/practice-bank.js';
import { PracticeTokens } from '../../support/practice.js';

t.test('a request, a proposal and its approval', async (t) => {
  const first = await servePage(t, { bank: { absent: false } });
  const { practice } = first;
  const { page, main, press, go, field, sees, touches, inspect, upload, download } = await openBrowser(
    t,
    first.page.link,
    handsOn(practice),
  );

  await go('Organisation');
  await press('Change the site');
  await field('Two officers', main.getByRole('group', { name: 'Resource 1' })).check();
  await inspect(t, 'site');
  await press('Review');
  t.ok(await sees('hr-share (was nothing)'));
  await press('Sign as the root');
  await touches();
  await press('Send to workstations');
  const [rootPem, site] = [await download('root.pem'), await download('site.signed')];

  const afar = new PracticeTokens();
  afar.add();
  const { request, wallet } = await unattended(first.folder, afar, (session) => enrolRemotely(session, 'manager'));
  await go('Approvals');
  await upload('Open a file', 'notes.txt', 'not a request');
  t.ok(await sees('notes.txt is damaged, or is not a signed PULSE file'));
  await upload('Open a file', 'manager.request', Buffer.from(request).toString('base64'));
  await sees('manager asks for access');
  await inspect(t, 'request');
  await press('Give a role');
  await field('Key id, as you heard it').fill('0'.repeat(32));
  await press('Review');
  t.ok(await sees('may have been exchanged on its way'));
  await press('Back');
  await field('Key id, as you heard it').fill(keyId(wallet.key).toUpperCase());
  await press('Review');
  t.ok(await sees('This takes two officers'));
  await press('Sign for approval');
  await touches();
  const proposal = await download('manager.proposal');
  await press('Go to Approvals');
  await sees('The role manager for manager');
  t.equal(await main.getByText('asks for access').count(), 0);

  for (const sim of [first.root, first.officer, first.teller]) sim.unplug();
  await first.call('lock');
  const second = await servePage(t, { startTokens: () => practice.source });
  await page.goto(second.page.link);
  await press(/Join an organisation/);
  await upload('Choose root.pem', 'root.pem', rootPem);
  await upload('Choose site.signed', 'site.signed', site);
  await sees(/^site\.signed$/);
  await inspect(t, 'join');
  await press('Continue');
  await press('It is the same key: join');
  await press('Go to the desk');
  await go('Approvals');
  await upload('Open a file', 'manager.proposal', proposal);
  await field('Key id, as you heard it').fill(keyId(wallet.key));
  await inspect(t, 'approvals');
  await press('Review');
  t.ok(await sees('officer, and now by second'));
  t.ok(await sees('4 tests passed'), "with the tests of this desk's own role");
  await inspect(t, 'approval-review');
  await press('Approve and sign');
  t.match(await touches(), [/second's token/]);
  const bytes = await download('manager.signed');
  const installed = await unattended(first.folder, afar, (session) => install(session, { name: 'signed', bytes }));
  t.same(Buffer.from(installed.policy), bytes);
});
