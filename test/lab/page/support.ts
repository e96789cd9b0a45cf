// One desk and one Chromium for the whole suite, since each takes an emulated processor a while to start.
import t from 'tap';
import { openBrowser } from '../../support/browser.js';
import { curl, login, plug, start } from '../../support/guest.js';
import { copyRoles } from '../../support/practice-bank.js';
import { hurry } from '../login/support.js';

async function open() {
  copyRoles('/lab/desk');
  await Promise.all([hurry(), plug('officer')]);
  const desk = start(['pulse-token', 'desk', '--no-open', '--lock-after', '60', '--desk', '/lab/desk']);
  t.teardown(() => desk.child.kill());
  const [link] = await desk.expect(/http:\S+#key=[\w-]{43}/);
  return {
    link,
    ...(await openBrowser(t, link, { touch: () => false }, { seconds: 120, viewport: { width: 900, height: 600 } })),
  };
}

let opened: ReturnType<typeof open> | undefined;

export const officersPage = () => (opened ??= open());

export const reaches = async (user: string, host: string) => (await login(user, curl(host))).status === 0;
