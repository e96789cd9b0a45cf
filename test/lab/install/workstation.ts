import type { Test } from 'tap';
import { curl, hosts, login, packetsAt, run, sh } from '../../support/guest.js';

export const installations = '/lab/job/installations';
export const commands = ['pulse-policy', 'pulse-sim', 'pulse-token', 'pulsectl', 'pulsed'];

/** The simulator from the checkout, which is there whatever is installed. */
export const sim = (...args: string[]) => sh(['/lab/src/build/bin/pulse-sim', ...args]);

export const pamFiles = () => sh('sha256sum /etc/pam.d/*');

/** PAM as it was before the first test. */
export const original = { pam: '' };

export async function assertEnforcing(t: Test) {
  const before = await packetsAt(hosts.internet);
  const { stdout, stderr } = await login(
    'teller',
    `${curl(hosts.intranet).join(' ')}; ${curl(hosts.internet).join(' ')}; echo $?`,
  );
  t.equal(stdout, 'Hello from the intranet\n7\n', 'the teller reaches the intranet and not the internet', { stderr });
  t.notMatch(stderr, /Password/, 'the token was what let the teller in');
  t.equal(await packetsAt(hosts.internet), before, 'no packet reached the internet');
}

export async function assertOff(t: Test) {
  t.equal(await pamFiles(), original.pam, 'PAM is as it was, byte for byte');
  const outcome = await login('teller', curl(hosts.internet));
  t.match(
    outcome,
    { stderr: /Password/, stdout: /Hello from the internet/ },
    'a password admits the teller, unconfined',
  );
  t.not((await run('systemctl is-active pulsed pulse-token')).status, 0, 'neither service runs');
}
