import { writeFileSync } from 'node:fs';
import { curl, hosts, login, refused, runAs, sh, until } from '../../support/guest.js';

export const reaches = async (user, host = hosts.intranet) => (await runAs(user, curl(host))).status === 0;

export const cutOff = (user, host = hosts.intranet) =>
  until(`${user} to be cut off`, async () => (await runAs(user, curl(host))).status === 7);

/** Disables what is slow under emulation and irrelevant here: the delay after a refusal, and user managers. */
export const hurry = () =>
  sh(`sed -i '/pam_faildelay/d; /pam_motd/d' /etc/pam.d/login
    sed -i '/^auth.*pam_pulse.so *$/s/$/ fail_delay_ms=0/' /etc/pam.d/common-auth
    systemctl mask --quiet user@.service`);

export async function refuses(t, user, message) {
  const { status, stdout, stderr } = await login(user, 'echo inside');
  t.same({ status, stdout }, { status: refused, stdout: '' });
  t.match(stderr, message);
  t.notMatch(stderr, /Password/, 'with no fall-through to a password');
}

export async function admits(t, user, message = /Touch the sensor/) {
  const { status, stderr } = await login(user);
  t.equal(status, 0, stderr);
  t.match(stderr, message);
}

export const signal = (name, ...units) => sh(['systemctl', 'kill', '--kill-whom=main', `--signal=${name}`, ...units]);

/** As a screen locker does it: PAM in a process with no privileges. */
export function unlock(caller, user = caller, options?) {
  writeFileSync('/etc/pam.d/locker', '@include common-auth\n');
  return runAs(caller, ['pamtester', 'locker', user, 'authenticate'], options);
}
