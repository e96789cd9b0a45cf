// A branch's day: its people, its tokens, and what goes wrong with them.
import t from 'tap';
import { handsOn, openBrowser } from '../../support/browser.js';
import { servePage, soon } from '../../support/page-rig.js';

t.test('a branch at work', async (t) => {
  const { page: served, practice, teller, root } = await servePage(t, { bank: {} });
  const { page, main, press, go, field, sees, card, typePin, touches, inspect, upload, download } = await openBrowser(
    t,
    served.link,
    handsOn(practice),
  );
  const rows = () => main.getByRole('rowheader').allInnerTexts();
  const listed = (count) => soon(`${count} rows`, async () => (await rows()).length === count).then(rows);
  async function open(user) {
    await go('People');
    await press(user);
  }

  await t.test('tokens come and go', async (t) => {
    await sees('4 tokens are plugged in');
    root.unplug();
    t.ok(await sees('3 tokens are plugged in'));
    const hostile = practice.add({}, '<img src=x onerror=alert(1)>\u202e');
    t.ok(await sees('<img src=x onerror=alert(1)>\\u{202e}'), "a token's name stays text");
    t.equal(await main.locator('img').count(), 0);
    hostile.unplug();
  });

  await t.test('people are found, and renewed together', async (t) => {
    await go('People');
    t.same((await listed(12)).slice(0, 3), ['teller-02', 'teller-03', 'contractor-lifts']);
    await inspect(t, 'people');
    await field('Search').fill('MANAGER');
    t.same(await listed(2), ['manager-loans', 'manager-branch']);
    await field('Search').fill('');
    await press(/^Expiring soon/);
    await listed(3);
    await field('Select all on this page').check();
    await press('Renew them');
    await inspect(t, 'renew');
    await press('Review');
    await sees('What changes for teller-02 and teller-03');
    await inspect(t, 'renew-review');
    await press('Sign 3 renewals');
    t.equal((await touches()).length, 3);
    await sees('Renewed 3 of 3');
    await press('Back to People');
    t.ok(await sees(/^Expiring soon 0/));
    t.equal(await main.getByText('selected').count(), 0);
  });

  await t.test('a staff list is imported', async (t) => {
    await press('Import a staff list');
    const list = 'Staff list;;\r\n\r\nKonto;Name;Role\r\nteller-07;<b>Guichet été</b>;teller\r\na:b;;\r\n';
    await upload('Choose a file', 'staff.csv', Buffer.from(list, 'latin1'));
    await field('Accounts are in').selectOption('Konto');
    await sees('Row 5: "a:b" cannot be');
    await inspect(t, 'import');
    await press('Import 1 person');
    await press('<b>Guichet été</b> teller-07');
    t.ok(await sees('Needs a token'));
  });

  await t.test('a sensor is locked, and unblocked', async (t) => {
    await go('Tokens');
    for (const tries of [2, 1]) {
      await press('Try it', card('teller'));
      for (let left = tries; left > 0; left--) {
        practice.touch(await soon('the sensor', practice.waiting), 'a stranger');
        if (left > 1) await sees('That finger did not match');
      }
      await press('Back');
    }
    await sees('Sensor locked', card('teller'));
    await press('Unblock', card('teller'));
    await typePin('000000', false);
    t.ok(await sees('The PIN is wrong, 7 tries left'));
    await inspect(t, 'refusal');
    await press('Back');
    await press('Unblock', card('teller'));
    await typePin(undefined, false);
    await press('Done');
    t.ok(await sees('3 by finger', card('teller')));
  });

  await t.test('a token is pulled out before it is written, and brought up to date later', async (t) => {
    await open('teller');
    await sees('Access today');
    await inspect(t, 'person');
    await press('Change role');
    await field('Role').selectOption('contractor');
    await press('Review');
    t.match(await main.getByRole('heading', { name: 'Loses' }).locator('..').innerText(), /Connect to the intranet/);
    await inspect(t, 'change-review');
    await press('Sign');
    await touches((_, prompt) => /receive/.test(prompt));
    teller.unplug();
    await sees('The token was removed');
    practice.plug(teller);
    await go('Tokens');
    await press('Write it', card('teller'));
    await touches();
    await press('Done');
    t.ok(await sees('contractor', card('teller')));
  });

  await t.test('a token is lent, replaced and revoked', async (t) => {
    teller.unplug();
    for (const [link, button, ending] of [
      ['Lend a token', 'Lend', "teller's loaner is ready"],
      ['Replace a lost token', 'Revoke and replace', "teller's new token is ready"],
    ]) {
      const fresh = practice.add();
      await open('teller');
      await press(link);
      await sees('Signed by');
      await inspect(t, button === 'Lend' ? 'lend' : 'replace');
      await press('Review');
      await press(button);
      if (button !== 'Lend') {
        await press('Go ahead');
        await touches();
      }
      await typePin();
      await touches();
      t.ok(await sees(ending));
      fresh.unplug();
    }
    await open('manager-loans');
    await press('Revoke');
    await sees('What to revoke');
    await inspect(t, 'revoke');
    await press('Review');
    await sees('What manager-loans loses');
    await inspect(t, 'revoke-review');
    await press('Revoke');
    await touches();
    t.ok((await download(/^revocations-/)).length > 100);
    await press('Send to workstations');
    await sees('Revocations by officer');
    await inspect(t, 'organisation');
  });

  await t.test('the access review and the record', async (t) => {
    await go('Access review');
    await listed(8);
    await inspect(t, 'access-review');
    await field('Who can reach').selectOption('hr-share');
    t.same(await listed(1), ['manager-branch']);
    t.match(`${await download('Save as CSV')}`, /"manager-branch","finance-share","change finance-share"/);
    await go('Record');
    await press('Seal it for an auditor');
    await press('Sign');
    await touches();
    const seal = await download(/\.seal$/);
    await press('Done');
    await upload('Check against a seal', 'kept.seal', seal);
    t.ok(await sees(/Sealed up to entry \d+ by officer/));
    await inspect(t, 'record');
  });

  await t.test('it fits a narrow window', async (t) => {
    await page.setViewportSize({ width: 360, height: 800 });
    for (const view of ['Tokens', 'People', 'Roles', 'Access review', 'Record', 'Organisation']) {
      await go(view);
      await main.locator('.card').first().waitFor();
      t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, view);
    }
  });
});
