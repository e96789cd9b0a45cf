// Firefox and Chromium, each in its own sandbox.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { isDeniedOnce, isQuiet, named } from '../../support/denials.js';
import { asUser, start, until } from '../../support/guest.js';
import { atWork, roles, WEB_PORT } from './office.js';

const BROWSERS = {
  Chromium: (url) => `chromium --headless --disable-gpu --dump-dom ${url}`,
  Firefox: (url) => `firefox-esr --headless --screenshot ~/page.png ${url}`,
};

const scriptsRun = () => readFileSync('/run/lab/web', 'utf8').split('url:/script-ran').length - 1;

/** Whether a process of the user's has a system call filter and a user namespace of its own, as both sandboxes give. */
async function hasSandboxedProcess(user) {
  const listing = `for pid in $(pgrep -u ${user}); do
    grep -qs 'Seccomp:.2' /proc/$pid/status && [ ! /proc/$pid/ns/user -ef /proc/1/ns/user ] && exit
  done; exit 1`;
  return (await start(listing).result).status === 0;
}

/** A headless browser may stay on its error page for ever. It is given time to try again, and then stopped. */
function untilDenied(user, command) {
  return named(command, async (denials) => {
    const browser = start(asUser(user, `exec timeout 600 ${command}`));
    await until('a denial', () => denials.length > 0, 600);
    const timer = setTimeout(() => browser.child.kill(), 10_000);
    return browser.result.finally(() => clearTimeout(timer));
  });
}

for (const [user, role] of roles) {
  t.test(`the ${user}'s browsers`, { timeout: 1_800_000 }, async (t) => {
    await atWork(t, user);
    for (const [name, browse] of Object.entries(BROWSERS)) {
      const before = scriptsRun();
      const sandboxed = until(`${name}'s sandbox`, () => hasSandboxedProcess(user), 600);
      await isQuiet(t, user, browse(`http://${role.host}:${WEB_PORT}/`));
      t.ok(await sandboxed, 'in a sandbox');
      t.equal(scriptsRun(), before + 1, "and runs the page's script");

      const target = `${role.forbiddenHost}:${WEB_PORT}`;
      await isDeniedOnce(t, user, untilDenied(user, browse(`http://${target}/`)), `${target}/tcp`, role.hostReason, {
        stdout: /^(?![^]*A page)/,
      });
      t.equal(scriptsRun(), before + 1, 'and gets no page');
    }
  });
}
