import { writeFileSync } from 'node:fs';
import t from 'tap';
import { login, refused, sh, until } from '../../support/guest.js';
import { change, dc1, SUFFIX, ticketOf } from './domain.js';
import { CURL, hasTicket, INTERNET, logIn, onWorkstation, runAs } from './workstation.js';

const ENABLED = 0x200;
const DISABLED = 0x202;

t.test(
  'adding someone to the group governs their next login',
  onWorkstation(async (t) => {
    t.match(await login('carol', INTERNET), { status: 0, stderr: /Password/ });
    await change('Tellers', 'add', 'member', `cn=carol,cn=Users,${SUFFIX}`);
    // SSSD asks the domain about someone's groups at a login, unless it has in the last five seconds.
    await sh('sleep 6');
    t.match(await login('carol'), { status: refused, stderr: /token/ });
    t.match(await login('carol'), { status: refused, stderr: /^This token belongs to someone else/ });
    t.match(await runAs('carol', INTERNET), { status: 7 });
  }),
);

t.test(
  'a disabled account is refused though its token is good',
  onWorkstation(async (t) => {
    writeFileSync('/etc/pam.d/locker', '@include common-auth\n');
    const unlock = () => runAs('alice', 'pamtester locker alice authenticate');
    await change('Alice', 'replace', 'userAccountControl', `${DISABLED}`);
    t.match(await login('alice'), { status: refused, stderr: /Your account is disabled in the domain/ });
    t.match(await unlock(), { status: 1, stderr: /disabled/ }, 'at a lock screen too, which has no account phase');
    await change('Alice', 'replace', 'userAccountControl', `${ENABLED}`);
    t.match(await unlock(), { status: 0 });
  }),
);

t.test(
  'a revocation under another spelling ends a live grant, with one controller down',
  onWorkstation(async (t) => {
    await logIn(t, 'bob');
    await dc1.disconnect();
    t.teardown(() => dc1.connect());
    const env = { PULSE_DESK: '/lab/desk', ...(await ticketOf('olivia')) };
    await sh("pulse-token policy revoke 'BANK\\Bob' --yes --root --passphrase-file /lab/secrets/passphrase", { env });
    t.match(await runAs('bob', CURL), { status: 0 }, 'not until it is published');
    await sh('pulse-token fleet publish', { env });
    const published = performance.now();
    await until('the grant to end', async () => (await runAs('bob', CURL)).status === 7);
    t.comment(`cut off ${Math.round(performance.now() - published)} ms after publishing`);
    t.ok(await until('the ticket to go', async () => !(await hasTicket('bob'))));
  }),
);
