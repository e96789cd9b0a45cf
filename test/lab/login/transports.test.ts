import t from 'tap';
import { hosts, login, plug, sh, unplug, until } from '../../support/guest.js';
import { logsInAndOut } from './holder.js';
import { startPcscd, stopPcscd } from './pcscd.js';
import { admits, hurry, refuses } from './support.js';

const cases = [
  { transport: 'HID', user: 'teller', allowed: hosts.intranet, denied: hosts.internet },
  { transport: 'PC/SC', user: 'contractor', allowed: hosts.internet, denied: hosts.intranet },
  { transport: 'CCID', user: 'contractor', allowed: hosts.internet, denied: hosts.intranet, withoutPcscd: true },
];

t.test('without a token the governed are refused, and others have their passwords', async (t) => {
  await hurry();
  await Promise.all([refuses(t, 'teller', /Plug in your token\nNo token was found/), admits(t, 'visitor', /Password/)]);
});

for (const { transport, user, allowed, denied, withoutPcscd } of cases) {
  t.test(`over ${transport}: a wrong finger, a login, removal, and unlocking`, async (t) => {
    if (withoutPcscd) {
      await stopPcscd();
      t.teardown(startPcscd);
    }
    await logsInAndOut(t, {
      user,
      allowed,
      denied,
      plug: (fingers) => plug(user, fingers),
      unplug: () => unplug(user),
    });
  });
}

t.test("the token supplies the name, and serves nobody else's login", async (t) => {
  await plug('manager');
  t.has(await login('', ['id', '-un']), { status: 0, stdout: 'manager\n' });
  await refuses(t, 'teller', /This token belongs to someone else/);
  await unplug('manager');
});

t.test('logins and refusals are in the audit log', async (t) => {
  const wanted = [/teller logged in by finger through login/, /teller was refused .*\(no-match\)/, /token was removed/];
  const log = await until('the entries', async () => {
    const text = await sh(['pulsectl', 'log', '--json']);
    return /foreign-token/.test(text) && text;
  });
  for (const entry of wanted) t.match(log, entry);
});
