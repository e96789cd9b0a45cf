// What greeters, lock screens and keyrings need of the module.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { FREE, GOVERNED, rig } from './rig.js';

const GRANT = `granted\t${GOVERNED}\tticket\n`;
const SKIPPED = 'refused\ttoken-skipped\tUse your token\n';
const SEATS = [
  ['XDG_SEAT=seat0'],
  ['XDG_SESSION_TYPE=wayland'],
  ['XDG_SESSION_TYPE=x11'],
  ['xdisplay=:0'],
  ['tty=:0', 'ruser=root'],
  ['tty=/dev/tty1'],
  ['tty=ttyS0'],
  ['tty=/dev/console'],
];
/** cron, SSH, a user manager, su in a terminal window, and sudo on a console. */
const NO_SEATS = [['tty=cron'], ['tty=ssh'], [], ['tty=/dev/pts/3'], ['tty=/dev/tty1', 'ruser=root']];

async function enforcingRig(t, options?) {
  const pam = await rig(t, options);
  writeFileSync(pam.enforcing, '');
  /** The results of the account and session phases, after the given steps. */
  const phases = async (user, steps) =>
    (await pam.run(user, [...steps, 'account', 'open'])).flatMap(
      (line) => /^(?:account|open): (.*)/.exec(line)?.[1] ?? [],
    );
  return Object.assign(pam, { phases });
}

const ADMITTED = ['Success', 'Success'];
const REFUSED = ['Permission denied', 'Permission denied'];

t.test('a desktop or console needs a token login in the same handle, and no other session does', async (t) => {
  const pam = await enforcingRig(t);
  pam.plugin = (connection, line) => connection.end(line.includes('\tseat\t') ? SKIPPED : GRANT);
  for (const seat of SEATS) {
    t.same(await pam.phases(GOVERNED, seat), REFUSED, seat.join(' '));
    t.same(await pam.phases(GOVERNED, [...seat, 'authenticate']), ADMITTED);
  }
  pam.heard.length = 0;
  for (const other of NO_SEATS) t.same(await pam.phases(GOVERNED, other), ADMITTED, other.join(' '));
  for (const user of ['root', FREE]) t.same(await pam.phases(user, SEATS[0]), ADMITTED, user);
  t.same(pam.heard, []);

  pam.govern({ users: [GOVERNED, FREE] });
  t.same(await pam.phases(GOVERNED, [...SEATS[0], 'authenticate', `user=${FREE}`]), REFUSED, "another's login");
});

t.test('the plug-in can open a seat only to someone whom the record cannot place', async (t) => {
  const pam = await enforcingRig(t);
  for (const reply of ['free\n', GRANT, '']) {
    pam.says(reply);
    t.same(await pam.phases(GOVERNED, SEATS[0]), REFUSED, JSON.stringify(reply));
  }
  rmSync(pam.record);
  t.same(await pam.phases(FREE, SEATS[0]), REFUSED);
  pam.says('free\n');
  t.same(await pam.phases(FREE, SEATS[0]), ADMITTED);
});

t.test('a site with passwords has its seats as before', async (t) => {
  const pam = await enforcingRig(t);
  pam.govern({ users: [GOVERNED] }, 'password');
  pam.says(GRANT);
  t.same(await pam.phases(GOVERNED, SEATS[0]), ADMITTED);
});

t.test('every refusal asks libpam for the delay, and waits by itself where libpam will not', async (t) => {
  const failDelayMs = 60;
  const pam = await enforcingRig(t, { failDelayMs });
  async function timed(steps, user = GOVERNED) {
    const began = performance.now();
    const seen = await pam.run(user, steps);
    t.ok(performance.now() - began >= failDelayMs, steps.join(' '));
    return seen;
  }
  for (const [reply, user] of [['refused\tno-match\tNo match\n'], [''], ['', 'no-such-user']]) {
    pam.says(reply);
    const delay = (await timed(['own-delay', 'authenticate'], user)).find((line) => line.startsWith('delay: '));
    t.ok(Number(delay.slice('delay: '.length)) >= failDelayMs * 1000, delay);
  }
  await timed(['authenticate']);
  await timed([...SEATS[0], 'account']);
});

t.test("the keyring's password reaches later modules, but only with a grant", async (t) => {
  const kept = `${t.testdir()}/authtok`;
  const keeper = `auth optional pam_exec.so expose_authtok quiet /usr/bin/tee ${kept}`;
  const pam = await rig(t, { stack: (module) => [`auth required ${module}`, keeper] });
  for (const [outcome, expected] of [
    [GRANT, 'from-token'],
    ['refused\tno-match\tNo match\n', 'typed'],
  ]) {
    pam.says(`authtok\tfrom-token\n${outcome}`);
    t.notMatch((await pam.run(GOVERNED, undefined, { SECRET: 'typed' })).join(), 'from-token');
    t.equal(readFileSync(kept, 'utf8').replace(/\0$/, ''), expected);
  }
});

t.test('a plug-in of the first release is asked again in its own version', async (t) => {
  const pam = await rig(t);
  const notUnderstood = 'refused\tbad-request\tNot understood\n';
  pam.plugin = (connection, line) => connection.end(line.startsWith('pulse-login 1') ? GRANT : notUnderstood);
  t.same((await pam.run(GOVERNED))[0], 'authenticate: Success');
  pam.says(notUnderstood);
  t.same((await pam.run(GOVERNED)).slice(0, 2), ['error: Not understood', 'authenticate: Authentication failure']);
});
