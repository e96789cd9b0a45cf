import { writeFileSync } from 'node:fs';
import t from 'tap';
import { sh, until } from '../../support/guest.js';
import { dc1, dc2 } from './domain.js';
import { CURL, hasTicket, INTERNET, logIn, onWorkstation, runAs } from './workstation.js';

t.test(
  'with no controller, a known person logs in from the cache, and nobody becomes ungoverned',
  onWorkstation(async (t) => {
    writeFileSync('/etc/pam.d/sshd', 'account required pam_sss.so\n');
    await until('SSSD to know alice', () => sh('pamtester sshd alice acct_mgmt'));
    await Promise.all([dc1.disconnect(), dc2.disconnect()]);
    t.teardown(() => Promise.all([dc1.connect(), dc2.connect()]));
    await sh('sss_cache --everything');
    await until('SSSD to turn to its cache', () =>
      sh('getent group "token holders" && pamtester sshd alice acct_mgmt'),
    );
    await sh('systemctl reload pulsed');

    t.match(await logIn(t, 'alice', { ticket: false }), /^Touch the sensor/);
    t.notOk(await hasTicket('alice'));
    t.match(await runAs('alice', `${CURL} && ${INTERNET}`), { status: 7, stdout: /intranet/ });
    t.match(await runAs('bob', CURL), { status: 7 }, 'someone with no grant stays governed');

    await dc2.connect();
    t.ok(await until('the ticket to follow, from the second controller', () => hasTicket('alice'), 180));
  }),
);
