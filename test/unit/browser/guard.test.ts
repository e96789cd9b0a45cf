// What the browser itself keeps and enforces, and the page without a mouse.
import { once } from 'node:events';
import { createServer } from 'node:http';
import t from 'tap';
import { handsOn, openBrowser } from '../../support/browser.js';
import { servePage, soon } from '../../support/page-rig.js';

t.test('in the browser', async (t) => {
  const { page: served, practice, origin, secret, call } = await servePage(t, { bank: { absent: false } });
  const { page, press, sees, card, typePin, touches, inspect, faults } = await openBrowser(
    t,
    served.link,
    handsOn(practice),
  );
  const context = page.context();
  await sees('4 tokens are plugged in');

  await t.test('the secret is in no address and no cookie, and a PIN is nowhere', async (t) => {
    await press('Change PIN', card('teller'));
    await typePin('246810', false);
    await typePin('97531086');
    await press('Done');
    await page.reload();
    await sees('4 tokens are plugged in');
    const kept = await page.evaluate(() => [{ ...localStorage }, { ...sessionStorage }]);
    t.same([page.url(), await context.cookies(), kept], [`${origin}/`, [], [{}, { secret }]]);
  });

  await t.test('a tab without the link gets nothing', async (t) => {
    const other = await context.newPage();
    await other.goto(origin);
    t.ok(await sees('This page needs its link', other));
    await other.close();
  });

  await t.test('a page on another port can neither call the desk nor frame it', async (t) => {
    const server = createServer((_, response) => response.end('<!doctype html><body>')).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const other = await context.newPage();
    await other.goto(`http://127.0.0.1:${server.address().port}/`);
    const status = await other.evaluate(
      ([url, key]) =>
        fetch(`${url}/api/lock`, { method: 'POST', body: '{}', headers: { Authorization: `Bearer ${key}` } }).then(
          ({ status }) => status,
          () => 'refused',
        ),
      [origin, secret],
    );
    await other.evaluate(
      (src) =>
        new Promise((onload) =>
          document.body.append(Object.assign(document.createElement('iframe'), { src, onload })),
        ).then(() => {}),
      served.link,
    );
    t.same([status, await other.frameLocator('iframe').locator('.frame').count()], ['refused', 0]);
    t.ok(await call('roles'), 'and the desk was not locked');
    await other.close();
    server.close().closeAllConnections();
  });

  await t.test('no string becomes markup', async (t) => {
    await t.rejects(
      page.evaluate(() => (document.body.innerHTML = '<b>')),
      /TrustedHTML/,
    );
    await soon('the report', () => faults.splice(0).length);
  });

  await t.test('a renewal by keyboard alone', async (t) => {
    const focused = () => page.evaluate(() => document.activeElement.textContent);
    async function choose(name) {
      for (let stops = 0; (await focused()) !== name; stops++) {
        if (stops > 60) throw new Error(`Tab never reaches ${name}`);
        await page.keyboard.press('Tab');
      }
      await page.keyboard.press('Enter');
    }
    const lands = (name) => soon(`the focus on ${name}`, async () => (await focused()) === name);
    await choose('People');
    t.ok(await lands('People'), 'a view starts at its heading');
    await sees('Valid');
    await choose('teller ');
    await sees('Access today');
    await choose('Renew');
    await sees('Days of validity');
    await choose('Review');
    await sees('What changes for teller');
    await choose('Sign');
    await touches(
      async (_, prompt) =>
        void t.equal(await page.locator('[aria-live=assertive]').textContent(), prompt, 'the touch is announced'),
    );
    t.ok(await lands("teller's token is ready"));
    await choose('Done');
  });

  await t.test('locked, it shows nobody', async (t) => {
    await page.getByRole('link', { name: 'People' }).click();
    await sees('teller');
    await call('lock');
    await sees('The desk is locked');
    t.notMatch(await page.content(), /teller/);
    await inspect(t, 'locked');
    await press('Unlock as second');
    await touches();
    t.ok(await sees('teller'));
  });
});

t.test('a key keeps it open, and it locks when nobody uses it', async (t) => {
  const { page: served, practice, call } = await servePage(t, { lockAfterMs: 600_000 });
  const { page, press, sees } = await openBrowser(t, served.link, handsOn(practice));
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  const pass = (minutes) => (Date.now = () => now() + minutes * 60_000);
  await sees('Welcome');
  pass(6);
  await Promise.all([page.waitForResponse(/active$/), page.keyboard.press('Shift')]);
  pass(12);
  t.ok(await call('draftSite'));
  pass(18);
  t.ok(await sees('The desk is locked'));
  await press('Unlock');
  t.ok(await sees('Welcome'), 'an empty desk needs no token');
});
