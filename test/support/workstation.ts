// For lab suites that test pulsed alone: a made-up organisation, and grants with no token.
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from '../../daemon/client/index.js';
import { curl, runAs, sh } from './guest.js';
import { mintBank } from './mint.js';

/** Installs a site with these keys, starts pulsed, and keeps each grant renewed until the test ends. */
export async function startPulsed(t, site = {}) {
  const bank = await mintBank({ governed: { groups: ['token-users'] }, ...site });
  await sh('systemctl stop pulsed; rm -rf /var/lib/pulsed/daemon /run/pulsed/daemon');
  mkdirSync('/etc/pulsed', { recursive: true });
  writeFileSync('/etc/pulsed/root.pem', bank.rootPem);
  writeFileSync('/etc/pulsed/site.signed', bank.signedSite);
  await sh('timeout 120 systemctl start pulsed || { journalctl -u pulsed -n 20; exit 1; }');

  const root = await connect({ name: 'lab', timeoutMs: 90_000 });
  const granted = new Set();
  const renewal = setInterval(
    () => granted.forEach((user) => root.call('grants.renew', { user }).catch(() => {})),
    3000,
  );
  t.teardown(() => (clearInterval(renewal), root.close()));
  return {
    bank,
    root,
    async grant(user, rules) {
      const terms = { serial: 7, signer: 'officer', expires: '2100-01-01T00:00:00Z' };
      await root.call('grants.set', { user, policy: { name: user, rules }, ...terms });
      granted.add(user);
    },
    end: (user) => root.call('grants.end', { user, reason: 'the token was removed' }),
  };
}

/** Whether the user's curl gets a mock host's page. Any failure but a refused connection throws. */
export async function reaches(user, address) {
  const { status, stderr } = await runAs(user, curl(address));
  if (status !== 0 && status !== 7) throw new Error(stderr);
  return status === 0;
}
