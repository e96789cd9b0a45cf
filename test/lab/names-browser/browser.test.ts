// Chromium has a DNS client of its own, and resolves every name that a page mentions.
import { writeFileSync } from 'node:fs';
import t from 'tap';
import { auditMessages, hosts, requestsAt, runAs } from '../../support/guest.js';
import { startPulsed } from '../../support/workstation.js';
import { hasLeft, SITE, startServers, TELLER } from '../names/support.js';

t.test("a teller's browser", { timeout: 900_000 }, async (t) => {
  await startServers();
  await (await startPulsed(t, SITE)).grant('teller', TELLER);
  const images = ['api.rates.example', 'intranet.bank.example', 'secret.evil.example'];
  writeFileSync('/tmp/page.html', images.map((name) => `<img src="http://${name}/${name}">`).join(''));
  const browser = 'chromium --headless --disable-gpu --dump-dom file:///tmp/page.html';
  t.match(await runAs('teller', browser, { seconds: 600 }), { status: 0 });
  t.ok(requestsAt(hosts.internet).includes('GET /api.rates.example'), 'reaches a name beneath the pattern');
  t.ok(
    [hosts.intranet, hosts.intranet6].flatMap(requestsAt).includes('GET /intranet.bank.example'),
    'and the intranet',
  );
  t.strictSame(images.map(hasLeft), [true, true, false]);
  t.match((await auditMessages('deny', 'teller')).join('\n'), 'a look-up of secret.evil.example');
});
