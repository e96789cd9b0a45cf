import { curl, hosts, login, refused, run, runAs, sh, until } from '../../support/guest.js';

export const reaches = async (user, host = hosts.intranet) => (await runAs(user, curl(host))).status === 0;

export const cutOff = (user, host = hosts.intranet) =>
  until(`${user} to be cut off`, async () => (await runAs(user, curl(host))).status === 7);

/** Refusals cost three seconds each, which no test here is about. */
export const withoutFailDelay = () => sh(['sed', '-i', '/pam_faildelay/d', '/etc/pam.d/login']);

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
export const unlock = (caller, user = caller) => runAs(caller, ['pamtester', 'other', user, 'authenticate']);

export const journal = async () => (await run(['journalctl', '--no-pager', '-o', 'cat'])).stdout;
