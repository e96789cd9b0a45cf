import { appendFileSync } from 'node:fs';
import t from 'tap';
import { connect } from '../../../daemon/client/index.js';
import { curl, hosts, login, plug, sh, unplug, until } from '../../support/guest.js';

const POLICY = '/usr/lib/pulsed/policy-schema/examples/bank/teller.yaml';
const env = { PULSE_DESK: '/lab/desk' };

t.test('any name that NSS gives works from enrolment to the audit log', async (t) => {
  const client = await connect({ name: 'everyday', reconnect: false });
  t.teardown(() => client.close());
  const gid = (await sh(['getent', 'group', 'token-users'])).split(':')[2];
  // The name of digits is also the uid of a user who needs no token.
  const names = ["mary o'neil@bank.example", await sh('id -u visitor'), 'Ελένη'];
  for (const [index, name] of names.entries()) {
    const [uid, token] = [3000 + index, `named-${index}`];
    appendFileSync('/etc/passwd', `${name}:x:${uid}:${gid}::/tmp:/bin/sh\n`);
    appendFileSync('/etc/shadow', `${name}:*:20000:0:99999:7:::\n`);
    await sh(['pulse-sim', 'create', `/lab/tokens/${token}.sim`, '--applications', 'fido2']);
    await plug(token);
    await sh(['pulse-token', 'enrol', name, '--pin-file', '/lab/secrets/pin'], { env });
    const byRoot = ['--root', '--passphrase-file', '/lab/secrets/passphrase'];
    await sh(['pulse-token', 'policy', 'provision', name, POLICY, ...byRoot], { env });

    const both = `id -u && ${curl(hosts.intranet).join(' ')} && ${curl(hosts.internet).join(' ')}`;
    t.match(await login(name, both), { status: 7, stdout: `${uid}\nHello from the intranet` }, name);
    const events = () => client.call('events.list', { user: name, kinds: ['deny'] });
    t.match(await until('the denial', async () => (await events())[0]), { person: uid, user: name });
    await unplug(token);
  }
  t.match(await login('visitor', curl(hosts.internet)), { status: 0 }, 'the owner of that uid is not governed');
});
