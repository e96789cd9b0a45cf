import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { plug, unplug, until } from '../../support/guest.js';
import { dc1 } from './domain.js';
import { hasTicket, logIn, onWorkstation, runAs } from './workstation.js';

t.test(
  'one touch of a PIV card gives a ticket for any service, which goes with the token',
  onWorkstation(async (t) => {
    const told = await logIn(t, 'bob');
    t.equal(told.trim(), 'Touch the sensor');
    t.match(await runAs('bob', `kvno ldap/${dc1.host} && klist -f`), { status: 0, stdout: /bob@BANK.EXAMPLE/ });
    t.notMatch(await runAs('bob', 'klist'), { stdout: /renew until/ });
    await unplug('bob');
    t.teardown(() => plug('bob'));
    t.ok(await until('the ticket to go', async () => !(await hasTicket('bob'))));
  }),
);

t.test(
  'the ticket goes wherever krb5.conf keeps it',
  onWorkstation(async (t) => {
    const original = readFileSync('/etc/krb5.conf');
    t.teardown(() => writeFileSync('/etc/krb5.conf', original));
    appendFileSync('/etc/krb5.conf', 'default_ccache_name = KEYRING:persistent:%{uid}\n');
    await t.test('during a login', async (t) => {
      await logIn(t, 'alice');
      t.match(await runAs('alice', 'klist'), { stdout: /KEYRING:persistent[^]*Alice@/ });
    });
    t.ok(await until('the ticket to go', async () => !(await hasTicket('alice'))));
  }),
);
