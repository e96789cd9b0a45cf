import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { FREE, GOVERNED, modulePath, rig } from './rig.js';

const GRANT = `granted\t${GOVERNED}\tticket\n`;
const SUCCESS = 'authenticate: Success';
const FAILURE = 'authenticate: Authentication failure';
const DOWN = 'error: The token service is not running. Ask your administrator to start pulse-token.';
const RUBBISH = 'error: The token service gave an answer that cannot be trusted. Tell your administrator.';

t.test(
  'the module exports its entry points and nothing else, and reads no environment and starts no process',
  async (t) => {
    await rig(t);
    const symbols = (flag) =>
      execFileSync('nm', ['-D', '-j', flag, modulePath], { encoding: 'utf8' }).trim().split('\n');
    t.same(symbols('--defined-only'), [
      'pam_sm_acct_mgmt',
      'pam_sm_authenticate',
      'pam_sm_close_session',
      'pam_sm_open_session',
      'pam_sm_setcred',
    ]);
    t.same(
      symbols('--undefined-only').filter((name) => /^(?!pam_).*env|exec|fork|spawn|system|popen|dlopen/.test(name)),
      [],
    );
  },
);

t.test('a grant skips the password, and its ticket goes back once, from the process that got it', async (t) => {
  const pam = await rig(t);
  pam.says(`working\ninfo\tTouch the sensor %s%n\n${GRANT}`);
  t.same(await pam.run(GOVERNED, ['authenticate', 'setcred', 'open', 'fork', 'close']), [
    'info: Touch the sensor %s%n',
    ...['authenticate', 'setcred', 'open', 'fork', 'close'].map((step) => `${step}: Success`),
    `user: ${GOVERNED}`,
  ]);
  t.same(pam.heard, [
    `pulse-login 2\tauthenticate\t${GOVERNED}\ttest\t\t65534`,
    'pulse-login 2\topened\tticket',
    'pulse-login 1\tlogout\tticket',
  ]);

  pam.heard.length = 0;
  await pam.run(GOVERNED);
  t.equal(pam.heard[1], 'pulse-login 1\tlogout\tticket', 'a locker, which opens no session, hands it back too');
});

t.test('root and the ungoverned reach the password without contacting the plug-in', async (t) => {
  const pam = await rig(t);
  pam.govern({ users: ['root', GOVERNED] });
  for (const user of ['root', FREE]) {
    const steps = ['authenticate', 'setcred', 'open', 'close'];
    t.same(await pam.run(user, steps), ['password', ...steps.map((step) => `${step}: Success`), `user: ${user}`]);
  }
  t.same(await pam.run(FREE, ['setcred']), ['setcred: Success', `user: ${FREE}`], 'as cron calls it');
  t.same(pam.heard, []);
});

const permissive = (module) => [`auth required ${module}`, 'auth required pam_permit.so'];
for (const [name, stack] of [['the shipped stack'], ['a stack that ends in pam_permit', permissive]]) {
  t.test(`under ${name}, no failure lets a governed user in`, async (t) => {
    const pam = await rig(t, { stack });
    const failures = [
      ['refused\tno-match\tNo match, 2 tries left\n', 'error: No match, 2 tries left', FAILURE],
      ['', DOWN, FAILURE],
      [GRANT.trimEnd(), DOWN, FAILURE],
      ['free\n', RUBBISH, FAILURE],
      ['nameless\n', RUBBISH, FAILURE],
      ['granted\n', RUBBISH, FAILURE],
      [`granted\t${GOVERNED}\tticket\tmore\n`, RUBBISH, FAILURE],
      [`granted\t${GOVERNED}\0\tticket\n`, RUBBISH, FAILURE],
      [`info\t\x1b[2J\n${GRANT}`, RUBBISH, FAILURE],
      [`info\t${'x'.repeat(5000)}\n${GRANT}`, RUBBISH, FAILURE],
      ['working\n'.repeat(1000) + GRANT, RUBBISH, FAILURE],
      ['granted\troot\tticket\n', 'authenticate: Error in service module'],
    ];
    for (const [reply, ...expected] of failures) {
      pam.says(reply);
      t.same(await pam.run(GOVERNED), [...expected, `user: ${GOVERNED}`], JSON.stringify(reply.slice(0, 40)));
    }
    pam.says(GRANT);
    t.equal((await pam.run(GOVERNED))[0], SUCCESS, 'the control');
    t.equal((await pam.run('no-such-user'))[0], 'authenticate: User not known to the underlying authentication module');
    pam.stop();
    t.same(await pam.run(GOVERNED), [DOWN, FAILURE, `user: ${GOVERNED}`]);
  });
}

t.test('a frozen plug-in times out', async (t) => {
  const pam = await rig(t, { timeoutMs: 100 });
  pam.plugin = () => {};
  t.same((await pam.run(GOVERNED)).slice(0, 2), [
    'error: The token service does not answer. Ask your administrator to restart pulse-token.',
    FAILURE,
  ]);
  t.same(await pam.run('', undefined, { NAME: 'root' }), ['name: login:', 'password', SUCCESS, 'user: root']);
});

t.test('without the module only root gets as far as a password', async (t) => {
  const pam = await rig(t, { module: '/nonexistent/pam_pulse.so' });
  t.same(await pam.run('root', ['authenticate', 'setcred']), ['password', SUCCESS, 'setcred: Success', 'user: root']);
  t.same(await pam.run(GOVERNED), [FAILURE, `user: ${GOVERNED}`]);
});

t.test('the token supplies a missing name, and otherwise PAM asks for one', async (t) => {
  const pam = await rig(t);
  pam.says(GRANT);
  t.same(await pam.run(''), [SUCCESS, `user: ${GOVERNED}`]);

  pam.plugin = (connection, line) => connection.end(line.includes('suggest') ? 'nameless\n' : GRANT);
  t.same(await pam.run('', undefined, { NAME: FREE }), ['name: login:', 'password', SUCCESS, `user: ${FREE}`]);
  t.same(await pam.run('', undefined, { NAME: GOVERNED }), ['name: login:', SUCCESS, `user: ${GOVERNED}`]);
  t.same(await pam.run('', undefined, { NAME: '' }), ['name: login:', SUCCESS, `user: ${GOVERNED}`]);

  pam.stop();
  t.same(await pam.run('', undefined, { NAME: 'root' }), ['name: login:', 'password', SUCCESS, 'user: root']);
  t.same(await pam.run('', undefined, { NAME: '' }), ['name: login:', DOWN, FAILURE, 'user:']);
});

t.test('a PIN is relayed as typed, and a prompt that is cancelled ends the login', async (t) => {
  const pam = await rig(t);
  pam.plugin = (connection, line) => connection.write(line.startsWith('answer') ? GRANT : 'secret\tToken PIN:\n');
  t.same((await pam.run(GOVERNED, undefined, { SECRET: 'pä ss' })).slice(0, 2), ['secret: Token PIN:', SUCCESS]);
  t.equal(pam.heard[1], 'answer\tpä ss');
  t.same((await pam.run(GOVERNED)).slice(1, 3), ['error: Login cancelled.', FAILURE]);
  for (const SECRET of ['1234\nanswer\t5678', '1'.repeat(1017)]) {
    const expected = ['error: That is too long or holds a control character.', FAILURE];
    t.same((await pam.run(GOVERNED, undefined, { SECRET })).slice(1, 3), expected);
  }
});

t.test('Ctrl-C ends the wait, even in a program that ignores it', async (t) => {
  const pam = await rig(t);
  const hungUp = new Promise((resolve) => {
    pam.plugin = (connection) => {
      connection.write('info\tTouch the sensor\n');
      resolve(once(connection, 'close'));
    };
  });
  const login = pam.start(GOVERNED);
  await login.expect(/Touch the sensor/);
  const pressing = setInterval(() => login.child.kill('SIGINT'), 20);
  const { stdout } = await login.result;
  clearInterval(pressing);
  await hungUp;
  t.match(stdout, `error: Login cancelled.\n${FAILURE}`);
});

t.test('at a site with passwords, the grant is asked for when the session opens', async (t) => {
  const pam = await rig(t);
  pam.govern({ users: [GOVERNED] }, 'password');
  pam.says(GRANT);
  t.same((await pam.run(GOVERNED, ['authenticate', 'open', 'close'])).slice(0, 2), ['password', SUCCESS]);
  t.same(pam.heard, [`pulse-login 2\tsession\t${GOVERNED}\ttest\t\t65534`, 'pulse-login 1\tlogout\tticket']);
});

t.test('until enforcement is on, a governed account is closed to services that never authenticate', async (t) => {
  const pam = await rig(t);
  t.same((await pam.run(GOVERNED, ['account'])).slice(0, 2), [
    'error: PULSE is not enforcing yet. Ask your administrator to start pulsed.',
    'account: Permission denied',
  ]);
  for (const user of ['root', FREE]) t.equal((await pam.run(user, ['account']))[0], 'account: Success');
  writeFileSync(pam.enforcing, '');
  t.equal((await pam.run(GOVERNED, ['account']))[0], 'account: Success');
});

t.test('fuzz: nothing short of a well-formed grant is a success, and nothing crashes the caller', async (t) => {
  const pam = await rig(t);
  const words = [
    'granted',
    'refused',
    'free',
    'nameless',
    'info',
    'secret',
    'authtok',
    'working',
    'root',
    '%n',
    '',
    '\0',
    '\r',
  ];
  const field = fc.oneof(
    fc.constantFrom(...words),
    fc.string({ unit: 'binary' }),
    fc.nat(1100).map((n) => 'x'.repeat(n)),
  );
  const line = fc.array(field, { minLength: 1, maxLength: 4 }).map((fields) => `${fields.join('\t')}\n`);
  const property = fc.asyncProperty(fc.array(line, { maxLength: 5 }), async (lines) => {
    pam.says(lines.join(''));
    const seen = await pam.run(GOVERNED, undefined, { SECRET: '1234' });
    return !seen.includes(SUCCESS) && !seen.includes('password');
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 100) }));
});
