// `make desk`, used as someone who has read nothing would: by the page's own buttons and tray, and nothing else.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { checkout } from '../../machine/host.js';
import { openBrowser } from '../../support/browser.js';
import { start, until } from '../../support/process.js';

t.test("from an empty desk to a teller's working token", async (t) => {
  // The desk opens its page through xdg-open, and this one passes the file on to the test's browser.
  const home = mkdtempSync(join(tmpdir(), 'home-'));
  writeFileSync(join(home, 'xdg-open'), '#!/bin/sh\necho "$1" >"$HOME/opened"\n', { mode: 0o755 });
  const desk = start([process.execPath, join(checkout, 'dist/test/bin/desk.js')], {
    env: { HOME: home, PATH: home, SUDO_UID: '' },
  });
  t.teardown(() => (desk.child.kill(), rmSync(home, { recursive: true })));
  const file = await until('the browser to be called', () => readFileSync(join(home, 'opened'), 'utf8').trim());
  const hands = {
    async touch(serial) {
      const sensor = page.getByRole('button', { name: `Touch token ${serial}`, disabled: false });
      return (await sensor.count()) > 0 && sensor.click().then(() => true);
    },
  };
  const { page, press, field, sees, card, typePin, touches, inspect } = await openBrowser(t, `file://${file}`, hands);

  await sees('Welcome to the desk');
  await inspect(t, 'welcome');
  await press(/Found an organisation/);
  await sees('Restricted resources');
  await inspect(t, 'found');
  await press('Continue');
  await sees('Resource finance-share');
  await inspect(t, 'found-review');
  await press('Make the root token');
  await typePin();
  await touches();
  await press('Go to the desk');
  await sees('First steps');
  await inspect(t, 'first-steps');

  await press('Appoint an officer');
  await field('Account').fill('officer');
  await inspect(t, 'enrol');
  await press('Start');
  await touches();
  await page.locator('#secret').fill('246810');
  await page.locator('#secret-again').fill('246811');
  await press('Continue');
  t.ok(await sees('The two entries differ'));
  await inspect(t, 'pin');
  await typePin();
  const first = await touches((_, prompt) => /Sample 2/.test(prompt));
  await inspect(t, 'finger');
  const enrolment = [...first, ...(await touches())];
  t.ok(
    enrolment.every((words) => /^Touch officer's token.*no\. 4102/.test(words)),
    'each prompt says which token',
  );
  t.same(
    [...new Set(enrolment.flatMap((words) => /Sample \d of 3/.exec(words) ?? []))],
    ['Sample 1 of 3', 'Sample 2 of 3'],
  );
  await press('Appoint them');
  await sees('The role with the most');
  await inspect(t, 'appoint');
  await press('Review');
  await sees('The most that officer may grant');
  await inspect(t, 'appoint-review');
  await press('Sign');
  t.match(await touches(), [/the root token.*To sign/, /officer's token.*To receive it/]);
  await press('Done');

  await press('Give someone a token');
  await field('Account').fill('teller');
  await press('Start');
  await typePin();
  await touches();
  await press('Give them a role');
  await sees('Branch staff');
  await inspect(t, 'provision');
  await press('Review');
  for (const shown of [
    'What changes for teller',
    'Read /srv/finance/public',
    '7 tests passed',
    'Within the ceiling of officer',
  ])
    t.ok(await sees(shown), shown);
  t.match(await page.getByRole('img', { name: /^The week/ }).getAttribute('aria-label'), /Friday 08:00 to 18:00\.$/);
  await inspect(t, 'review');
  await press('Sign');
  t.match(await touches(), [/officer's token.*To sign/, /teller's token.*To receive it/]);
  await sees("teller's token is ready");
  await inspect(t, 'ready');
  await press('Done');

  t.match(await card('teller').innerText(), /Valid[^]*Role\s+teller\s+Until\s+\d.*in 90 days[^]*3 by finger, 8 by PIN/);
  await inspect(t, 'tokens');
  await press('Try it', card('teller'));
  await touches();
  t.ok(await sees("teller's token works"));

  await press('Close the desk', page);
  await sees('The desk is closed');
  await inspect(t, 'closed');
  t.equal((await desk.result).status, 0);
});
