// The bank's workstation in its domain, where alice and bob have their tokens plugged in.
import { readFileSync, writeFileSync } from 'node:fs';
import type { Test } from 'tap';
import { readTrust } from '../../../token/desk/folder.js';
import { openStore, publish, verifyObject } from '../../../token/fleet/index.js';
import { callControl } from '../../../token/login/control.js';
import { hosts, plug, run, sh, start, until } from '../../support/guest.js';
import { hurry } from '../login/support.js';
import { blockWith } from './desk-files.js';
import { dc1, joined, modify, once, replicated, SUFFIX, ticketOf } from './domain.js';

export const CURL = `curl -sS --max-time 30 http://${hosts.intranet}/`;
export const INTERNET = `curl -sS --max-time 30 http://${hosts.internet}/`;
const STAFF = '/lab/job/staff';

/** Runs a command under a person's ids, with no login. */
export const runAs = (user: string, command: string) =>
  run(`setpriv --reuid ${user} --regid "$(id -g ${user})" --init-groups env -C / bash -c "$COMMAND"`, {
    env: { COMMAND: command },
  });

export const hasTicket = async (user: string) => (await runAs(user, 'klist -s')).status === 0;

/** Logs in until the test ends. An emulated processor may take longer over the ticket than a login waits. */
export async function logIn(t: Test, user: string, { ticket = true } = {}) {
  const session = start(['/lab/login', user, 'sh', '-c', 'echo logged in; exec cat']);
  t.teardown(() => (session.child.stdin.end(), session.result));
  await session.expect(/logged in/);
  if (ticket) await until(`${user}'s ticket`, () => hasTicket(user), 60);
  return session.output.stderr;
}

/** Where the manual begins. */
export const withSssd = once(async () => {
  await Promise.all([joined(), hurry()]);
  // An emulated processor needs longer than SSSD allows for a password.
  writeFileSync('/etc/sssd/sssd.conf', `${blockWith('[sssd]')}krb5_auth_timeout = 60\n`, { mode: 0o600 });
  await sh(`${blockWith('systemctl mask')}systemctl restart sssd`);
  await until('SSSD to go online', () => sh('id bob'));
});

async function publishSite(signed: Buffer) {
  const trust = readTrust('/lab/desk');
  const store = await openStore(dc1.url, trust.site.directory);
  Object.assign(process.env, await ticketOf('olivia'));
  await publish(store, [verifyObject(signed, trust)], trust);
  delete process.env.KRB5CCNAME;
  store.close();
}

const setUp = once(async () => {
  await Promise.all([joined(), sh(`rm -r /lab/desk && cp -r ${STAFF}/desk /lab && cp ${STAFF}/*.sim /lab/tokens`)]);
  const certificateOf = (user) =>
    `dn: cn=${user},cn=Users,${SUFFIX}\nchangetype: modify\nadd: userCertificate\nuserCertificate:< file://${STAFF}/${user}.der\n`;
  await modify(['alice', 'bob'].map(certificateOf).join('\n'));
  const signed = readFileSync('/lab/desk/site.signed');
  await Promise.all([publishSite(signed), withSssd(), plug('alice').then(() => plug('bob'))]);
  await callControl('install', { signed: signed.toString('base64') });
  await replicated('(&(cn=bob)(userCertificate=*))');
});

/** Follows a failure with the journal. */
export const explained = (test: (t: Test) => Promise<unknown>) => async (t: Test) => {
  await test(t).catch((error) => t.error(error));
  if (!t.passing()) t.comment((await run('journalctl -o cat | grep -vE "apparmor=|vhci_hcd" | tail -n 30')).stdout);
};

export const onWorkstation = (test: (t: Test) => Promise<unknown>) => explained((t) => setUp().then(() => test(t)));
