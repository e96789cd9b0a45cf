import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { TokenError } from '../../../token/device/index.js';
import { DAY, mintBank, now, tamper } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { holder, pin } from '../../support/token-rig.js';
import { startWorkstation, newToken, store, transports } from './workstation.js';

const OFFICER = 'See a security officer.';
const notForThis = (cause) => `The token's signature is not for this login: ${cause}. ${OFFICER}`;
const NO_PROOF = notForThis('this token is a copy of another, or replays a signature from elsewhere');

/** Asserts the refusal, its entry in the audit log, and that it leaves no grant and no open token behind. */
async function refuses(t, workstation, code, message, how) {
  const login = await workstation.login('teller', how);
  t.equal(login.result, code);
  if (message instanceof RegExp) t.match(login.message, message);
  else t.equal(login.message, message);
  t.has(workstation.pulsed.events.at(-1), { kind: 'login-refused', user: 'teller' });
  t.ok(workstation.pulsed.events.at(-1).message.endsWith(`(${code}): ${login.message}`));
  t.equal(workstation.pulsed.grantOf(), undefined);
  await until('every token to be closed', () => workstation.ports.opened === 0);
  return login;
}

for (const transport of transports) {
  t.test(`over ${transport}, a finger logs in and wrong ones count down to a locked sensor`, async (t) => {
    const workstation = await startWorkstation(t, { tokens: { 'pin-only': true } });
    const sim = workstation.ports.plug(await workstation.issue({ serial: 7 }, { transport }), transport);
    const login = await workstation.login();
    t.has(login, { result: 'granted', user: 'teller' });
    t.same(login.told, ['Touch the sensor']);
    t.has(workstation.pulsed.grantOf(), { policy: { name: 'teller' }, serial: 7, signer: 'officer' });
    t.has(workstation.pulsed.events.at(-1), {
      kind: 'login',
      user: 'teller',
      policy: 'teller',
      serial: 7,
      signer: 'officer',
    });
    await login.logout();

    sim.setFingers('stranger');
    await refuses(t, workstation, 'no-match', 'No match, 2 tries left');
    await refuses(t, workstation, 'no-match', 'No match, 1 try left');
    const locked = 'The sensor is locked after too many wrong fingers. Ask a security officer to unblock it.';
    await refuses(t, workstation, 'sensor-blocked', locked);
    sim.setFingers(holder);
    const { told } = await refuses(t, workstation, 'sensor-blocked', locked);
    t.notOk(told.includes('Token PIN: '), 'a PIN does not stand in for a locked sensor');
  });

  t.test(`over ${transport}, a copied policy and a replayed signature are refused`, async (t) => {
    const workstation = await startWorkstation(t);
    const genuine = await workstation.issue({}, { transport });
    const copy = await newToken(transport, { name: 'thief' });
    const policy = await workstation.bank.policy({ key: genuine.key });
    workstation.ports.plug(await store(copy, { user: 'teller', key: copy.key, policy }), transport);
    await refuses(t, workstation, 'wrong-token', `The policy was issued to another token. ${OFFICER}`);
    await store(copy, { user: 'teller', key: genuine.key, policy });
    await refuses(t, workstation, 'no-proof', NO_PROOF);
    copy.unplug();

    workstation.ports.plug(genuine, transport);
    await (await workstation.login()).logout();
    genuine.setFault('replay');
    await refuses(t, workstation, 'replayed', notForThis('it was replayed from an earlier one'));
    await workstation.stop();
    await workstation.start();
    await refuses(t, workstation, 'no-proof', NO_PROOF);
  });

  t.test(`over ${transport}, a token without a sensor takes a PIN only where the site allows`, async (t) => {
    const workstation = await startWorkstation(t);
    workstation.ports.plug(await workstation.issue({}, { transport, sensor: false }), transport);
    await refuses(
      t,
      workstation,
      'pin-not-allowed',
      'This token has no fingerprint sensor, and this site does not allow a PIN.',
    );
    await workstation.install(workstation.bank.signSite({ serial: 2, tokens: { 'pin-only': true } }));
    await refuses(t, workstation, 'bad-pin', 'No PIN was given.', { answer: () => '' });
    const wrong = `The PIN is wrong, ${transport === 'hid' ? 7 : 2} tries left.`;
    await refuses(t, workstation, 'wrong-pin', wrong, { answer: () => '999999' });
    const login = await workstation.login('teller', {
      answer: () => (t.equal(workstation.ports.opened, 0, 'the token is free'), pin),
    });
    t.equal(login.result, 'granted');
    t.match(workstation.pulsed.events.at(-1).message, /^teller logged in by PIN through login/);
    t.notMatch(JSON.stringify([workstation.pulsed.events, workstation.log]), pin);
  });

  t.test(`over ${transport}, pulling the token at any message refuses promptly and harms nothing`, async (t) => {
    const workstation = await startWorkstation(t, {}, { plugInTimeoutMs: 1 });
    const sim = workstation.ports.plug(await workstation.issue({}, { transport }), transport);
    const before = sim.messages;
    await (await workstation.login()).logout();
    const results = new Set();
    for (let at = sim.messages - before; at > 0; at--) {
      sim.setFault('pull-before', at);
      results.add((await workstation.login()).result);
      await until('the grant to end', () => !workstation.pulsed.grantOf());
      sim.setFault('none');
      workstation.ports.plug(sim, transport);
    }
    results.delete('granted'); // The last messages only tidy up.
    t.same([...results].sort(), ['no-token', 'removed']);
    t.equal((await workstation.login()).result, 'granted');
  });

  t.test(`over ${transport}, nonsense from a token is a refusal`, async (t) => {
    const workstation = await startWorkstation(t);
    const sim = await workstation.issue({}, { transport });
    for (const fault of ['malformed', 'oversized', 'endless']) {
      workstation.ports.plug(sim, transport).setFault(fault, 2);
      await refuses(t, workstation, 'malformed', /^The token sent a reply that makes no sense/);
      sim.unplug();
    }
  });
}

t.test('with no token, one is asked for and awaited', async (t) => {
  const shortTimeout = await startWorkstation(t, {}, { plugInTimeoutMs: 1 });
  shortTimeout.ports.plug(new TokenError('no-card'));
  const { told } = await refuses(t, shortTimeout, 'no-token', 'No token was found. Plug in your token and try again.');
  t.same(told, ['Plug in your token']);

  const workstation = await startWorkstation(t);
  const login = workstation.begin();
  await until('the prompt', () => login.told().length > 0);
  workstation.ports.plug(await workstation.issue());
  t.equal((await login.outcome)[0], 'granted');
  t.same(login.told(), ['Plug in your token', 'Touch the sensor']);
});

t.test('a bad policy is refused before any finger is asked for', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await newToken());
  const { key } = sim;
  const narrow = await workstation.bank.appoint({ officer: 'branch', scope: { users: ['contractor'] } });
  const cases = [
    [
      tamper(await workstation.bank.policy({ key })),
      'bad-signature',
      /^The policy was altered after officer signed it\./,
    ],
    [await workstation.bank.policy({ key, notAfter: now() - 1 }), 'expired', /^The policy expired on \d{4}-/],
    [
      await workstation.bank.policy({ key, notBefore: now() + DAY }),
      'not-yet-valid',
      /^The policy is not valid until /,
    ],
    [
      await workstation.bank.policy({ key }, (await mintBank()).officer),
      'unknown-signer',
      /not signed by this organisation's root/,
    ],
    [await workstation.bank.policy({ key }, narrow), 'out-of-scope', `Branch may not sign for teller. ${OFFICER}`],
    [
      await workstation.bank.policy({ key, user: 'contractor' }),
      'wrong-user',
      `The policy belongs to contractor. ${OFFICER}`,
    ],
    [await workstation.bank.policy({}), 'wrong-token', `The policy was issued without a token. ${OFFICER}`],
    [undefined, 'no-policy', `Your token holds no policy yet. ${OFFICER}`],
  ];
  for (const [policy, code, message] of cases) {
    await store(sim, { user: 'teller', key, policy });
    t.same((await refuses(t, workstation, code, message)).told, []);
  }
  await store(sim, { user: 'teller', key, policy: await workstation.bank.policy({ key }) });
  t.equal((await workstation.login()).result, 'granted', 'the control');
});

t.test("someone else's token is refused untouched", async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(await workstation.issue({ user: 'contractor' }));
  t.same(
    (await refuses(t, workstation, 'foreign-token', 'This token belongs to someone else. Plug in your own.')).told,
    [],
  );
  t.equal((await workstation.login('contractor')).result, 'granted');
});

t.test('an assertion that is signed without the UV flag is refused', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue({}, { alwaysUv: true }));
  sim.setFault('no-uv');
  await refuses(t, workstation, 'user-not-verified', `The token signed without verifying its user. ${OFFICER}`);
  sim.setFault('none');
  t.equal((await workstation.login()).result, 'granted', 'a token that always verifies logs in');
});

t.test('a revocation that comes while the sensor waits is obeyed', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue());
  sim.setFingers('none');
  const login = workstation.login();
  await until('the sensor to wait', () => sim.waitingForFinger);
  await workstation.install(workstation.bank.revocations({ tokens: [{ user: 'teller', keyId: keyId(sim.key) }] }));
  sim.setFingers(holder);
  t.has(await login, { result: 'revoked', message: `The token was revoked by root. ${OFFICER}` });
  t.equal(workstation.pulsed.grantOf(), undefined);
});

t.test('nobody is let in before pulsed has acknowledged the policy', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(await workstation.issue());
  workstation.pulsed.intercept = async (method) => void (workstation.pulsed.down = method === 'person');
  t.has(await workstation.login(), {
    result: 'enforcement',
    message: 'Your policy cannot be put in force: not connected to pulsed.',
  });
  await until('the log', () => workstation.log.some((line) => line.startsWith('login-refused: teller was refused')));
});

t.test('a caller without privileges may log in its own user only, and a remote one nobody', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(await workstation.issue());
  const as = (uid) => ({ as: { uid, gid: uid, pid: process.pid } });
  const notYours = 'A program without privileges may only unlock the session of its own user.';
  t.same((await refuses(t, workstation, 'not-yours', notYours, as(1005))).told, []);
  t.equal((await workstation.login('', { verb: 'suggest', ...as(1005) })).result, 'nameless');
  const remote = 'A token cannot be used to log in from another host.';
  await refuses(t, workstation, 'remote', remote, { host: '10.20.0.10' });
  t.equal((await workstation.login('teller', as(1001))).result, 'granted');
});

t.test(
  'only root and the ungoverned need no token, and opening a session grants nothing at a site with tokens',
  async (t) => {
    const workstation = await startWorkstation(t, { governed: { users: ['root', 'teller'] } });
    workstation.ports.plug(await workstation.issue({ user: 'root' }));
    for (const user of ['root', 'visitor']) t.equal((await workstation.login(user)).result, 'free');
    t.equal((await workstation.login('', { verb: 'suggest' })).result, 'nameless', 'a token cannot name root');
    t.has(await workstation.login('nobody-at-all'), { result: 'no-account', message: 'There is no such user.' });
    t.equal((await workstation.login('1001')).result, 'no-account', 'a name is never taken for a uid');
    t.equal((await workstation.login('teller', { verb: 'session' })).result, 'free');
    t.equal(workstation.pulsed.grantOf(), undefined);
  },
);
