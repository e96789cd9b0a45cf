import { readFileSync } from 'node:fs';
import t from 'tap';
import { testPage } from '../../support/docs.js';
import { asUser, plug, unplug } from '../../support/guest.js';

t.test('the manual shows the stack that is installed, and commands that work', async (t) => {
  const words = (text) => text.replace(/[ \t]+/g, ' ');
  const installed = ['auth', 'account', 'session'].map((type) => readFileSync(`/etc/pam.d/common-${type}`, 'utf8'));
  const [, shown] = /```text\n([^]*?)\n```/.exec(readFileSync('/lab/src/docs/login.md', 'utf8'));
  for (const line of shown.split('\n')) t.match(words(installed.join('')), words(line));
  await testPage(t, 'docs/login.md');
});

t.test('the commands for keyrings work as shown', async (t) => {
  await plug('teller');
  t.teardown(() => unplug('teller'));
  const before = ({ command }, shell) =>
    command.endsWith(' password')
      ? asUser('teller', shell)
      : shell.with(-1, `${shell.at(-1)} </lab/secrets/passphrase`);
  await testPage(t, 'docs/keyring.md', { cwd: '/tmp', env: { PULSE_DESK: '/lab/desk' }, before });
});
