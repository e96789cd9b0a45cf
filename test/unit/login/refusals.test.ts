import t from 'tap';
import { keyId } from '../../../policy-schema/index.js';
import { TokenError } from '../../../token/device/index.js';
import { DAY, mintBank, now, tamper } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { holder, pin } from '../../support/token-rig.js';
import { bench, newToken, store, transports } from './bench.js';

const OFFICER = 'See a security officer.';
const notForThis = (cause) => `The token's signature is not for this login: ${cause}. ${OFFICER}`;
const NO_PROOF = notForThis('this token is a copy of another, or replays a signature from elsewhere');

/** Asserts the refusal, its entry in the audit log, and that it leaves no grant and no open token behind. */
async function refuses(t, b, code, message, how) {
  const login = await b.login('teller', how);
  t.equal(login.result, code);
  if (message instanceof RegExp) t.match(login.message, message);
  else t.equal(login.message, message);
  t.has(b.pulsed.events.at(-1), { kind: 'login-refused', user: 'teller' });
  t.ok(b.pulsed.events.at(-1).message.endsWith(`(${code}): ${login.message}`));
  t.equal(b.pulsed.grantOf(), undefined);
  await until('every token to be closed', () => b.ports.opened === 0);
  return login;
}

for (const transport of transports) {
  t.test(`over ${transport}, a finger logs in and wrong ones count down to a locked sensor`, async (t) => {
    const b = await bench(t, { tokens: { 'pin-only': true } });
    const sim = b.ports.plug(await b.issue({ serial: 7 }, { transport }), transport);
    const login = await b.login();
    t.has(login, { result: 'granted', user: 'teller' });
    t.same(login.told, ['Touch the sensor']);
    t.has(b.pulsed.grantOf(), { policy: { name: 'teller' }, serial: 7, signer: 'officer' });
    t.has(b.pulsed.events.at(-1), { kind: 'login', user: 'teller', policy: 'teller', serial: 7, signer: 'officer' });
    await login.logout();

    sim.setFingers('stranger');
    await refuses(t, b, 'no-match', 'No match, 2 tries left');
    await refuses(t, b, 'no-match', 'No match, 1 try left');
    const locked = 'The sensor is locked after too many wrong fingers. Ask a security officer to unblock it.';
    await refuses(t, b, 'sensor-blocked', locked);
    sim.setFingers(holder);
    const { told } = await refuses(t, b, 'sensor-blocked', locked);
    t.notOk(told.includes('Token PIN: '), 'a PIN does not stand in for a locked sensor');
  });

  t.test(`over ${transport}, a copied policy and a replayed signature are refused`, async (t) => {
    const b = await bench(t);
    const genuine = await b.issue({}, { transport });
    const copy = await newToken(transport, { name: 'thief' });
    const policy = await b.bank.policy({ key: genuine.key });
    b.ports.plug(await store(copy, { user: 'teller', key: copy.key, policy }), transport);
    await refuses(t, b, 'wrong-token', `The policy was issued to another token. ${OFFICER}`);
    await store(copy, { user: 'teller', key: genuine.key, policy });
    await refuses(t, b, 'no-proof', NO_PROOF);
    copy.unplug();

    b.ports.plug(genuine, transport);
    await (await b.login()).logout();
    genuine.setFault('replay');
    await refuses(t, b, 'replayed', notForThis('it was replayed from an earlier one'));
    await b.stop();
    await b.start();
    await refuses(t, b, 'no-proof', NO_PROOF);
  });

  t.test(`over ${transport}, a token without a sensor takes a PIN only where the site allows`, async (t) => {
    const b = await bench(t);
    b.ports.plug(await b.issue({}, { transport, sensor: false }), transport);
    await refuses(t, b, 'pin-not-allowed', 'This token has no fingerprint sensor, and this site does not allow a PIN.');
    await b.install(b.bank.signSite({ serial: 2, tokens: { 'pin-only': true } }));
    await refuses(t, b, 'bad-pin', 'No PIN was given.', { answer: () => '' });
    const wrong = `The PIN is wrong, ${transport === 'hid' ? 7 : 2} tries left.`;
    await refuses(t, b, 'wrong-pin', wrong, { answer: () => '999999' });
    const login = await b.login('teller', { answer: () => (t.equal(b.ports.opened, 0, 'the token is free'), pin) });
    t.equal(login.result, 'granted');
    t.match(b.pulsed.events.at(-1).message, /^teller logged in by PIN through login/);
    t.notMatch(JSON.stringify([b.pulsed.events, b.log]), pin);
  });

  t.test(`over ${transport}, pulling the token at any message refuses promptly and harms nothing`, async (t) => {
    const b = await bench(t, {}, { patienceMs: 1 });
    const sim = b.ports.plug(await b.issue({}, { transport }), transport);
    const before = sim.messages;
    await (await b.login()).logout();
    const results = new Set();
    for (let at = sim.messages - before; at > 0; at--) {
      sim.setFault('pull-before', at);
      results.add((await b.login()).result);
      await until('the grant to end', () => !b.pulsed.grantOf());
      sim.setFault('none');
      b.ports.plug(sim, transport);
    }
    results.delete('granted'); // The last messages only tidy up.
    t.same([...results].sort(), ['no-token', 'removed']);
    t.equal((await b.login()).result, 'granted');
  });

  t.test(`over ${transport}, nonsense from a token is a refusal`, async (t) => {
    const b = await bench(t);
    const sim = await b.issue({}, { transport });
    for (const fault of ['malformed', 'oversized', 'endless']) {
      b.ports.plug(sim, transport).setFault(fault, 2);
      await refuses(t, b, 'malformed', /^The token sent a reply that makes no sense/);
      sim.unplug();
    }
  });
}

t.test('with no token, one is asked for and awaited', async (t) => {
  const hasty = await bench(t, {}, { patienceMs: 1 });
  hasty.ports.plug(new TokenError('no-card'));
  const { told } = await refuses(t, hasty, 'no-token', 'No token was found. Plug in your token and try again.');
  t.same(told, ['Plug in your token']);

  const b = await bench(t);
  const login = b.begin();
  await until('the prompt', () => login.told().length > 0);
  b.ports.plug(await b.issue());
  t.equal((await login.outcome)[0], 'granted');
  t.same(login.told(), ['Plug in your token', 'Touch the sensor']);
});

t.test('a bad policy is refused before any finger is asked for', async (t) => {
  const b = await bench(t);
  const sim = b.ports.plug(await newToken());
  const { key } = sim;
  const narrow = await b.bank.appoint({ officer: 'branch', scope: { users: ['contractor'] } });
  const cases = [
    [tamper(await b.bank.policy({ key })), 'bad-signature', /^The policy was altered after officer signed it\./],
    [await b.bank.policy({ key, notAfter: now() - 1 }), 'expired', /^The policy expired on \d{4}-/],
    [await b.bank.policy({ key, notBefore: now() + DAY }), 'not-yet-valid', /^The policy is not valid until /],
    [
      await b.bank.policy({ key }, (await mintBank()).officer),
      'unknown-signer',
      /not signed by this organisation's root/,
    ],
    [await b.bank.policy({ key }, narrow), 'out-of-scope', `Branch may not sign for teller. ${OFFICER}`],
    [await b.bank.policy({ key, user: 'contractor' }), 'wrong-user', `The policy belongs to contractor. ${OFFICER}`],
    [await b.bank.policy({}), 'wrong-token', `The policy was issued without a token. ${OFFICER}`],
    [undefined, 'no-policy', `Your token holds no policy yet. ${OFFICER}`],
  ];
  for (const [policy, code, message] of cases) {
    await store(sim, { user: 'teller', key, policy });
    t.same((await refuses(t, b, code, message)).told, []);
  }
  await store(sim, { user: 'teller', key, policy: await b.bank.policy({ key }) });
  t.equal((await b.login()).result, 'granted', 'the control');
});

t.test("someone else's token is refused untouched", async (t) => {
  const b = await bench(t);
  b.ports.plug(await b.issue({ user: 'contractor' }));
  t.same((await refuses(t, b, 'foreign-token', 'This token belongs to someone else. Plug in your own.')).told, []);
  t.equal((await b.login('contractor')).result, 'granted');
});

t.test('an assertion that is signed without the UV flag is refused', async (t) => {
  const b = await bench(t);
  const sim = b.ports.plug(await b.issue({}, { alwaysUv: true }));
  sim.setFault('no-uv');
  await refuses(t, b, 'user-not-verified', `The token signed without verifying its user. ${OFFICER}`);
  sim.setFault('none');
  t.equal((await b.login()).result, 'granted', 'a token that always verifies logs in');
});

t.test('a revocation that comes while the sensor waits is obeyed', async (t) => {
  const b = await bench(t);
  const sim = b.ports.plug(await b.issue());
  sim.setFingers('none');
  const login = b.login();
  await until('the sensor to wait', () => sim.waitingForFinger);
  await b.install(b.bank.revocations({ tokens: [{ user: 'teller', keyId: keyId(sim.key) }] }));
  sim.setFingers(holder);
  t.has(await login, { result: 'revoked', message: `The token was revoked by root. ${OFFICER}` });
  t.equal(b.pulsed.grantOf(), undefined);
});

t.test('nobody is let in before pulsed has acknowledged the policy', async (t) => {
  const b = await bench(t);
  b.ports.plug(await b.issue());
  b.pulsed.intercept = async (method) => void (b.pulsed.down = method === 'person');
  t.has(await b.login(), {
    result: 'enforcement',
    message: 'Your policy cannot be put in force: not connected to pulsed.',
  });
  await until('the log', () => b.log.some((line) => line.startsWith('login-refused: teller was refused')));
});

t.test('a caller without privileges may log in its own user only, and a remote one nobody', async (t) => {
  const b = await bench(t);
  b.ports.plug(await b.issue());
  const as = (uid) => ({ as: { uid, gid: uid, pid: process.pid } });
  const notYours = 'A program without privileges may only unlock the session of its own user.';
  t.same((await refuses(t, b, 'not-yours', notYours, as(1005))).told, []);
  t.equal((await b.login('', { verb: 'suggest', ...as(1005) })).result, 'nameless');
  const afar = 'A token logs in the person at this workstation, and nobody from afar.';
  await refuses(t, b, 'remote', afar, { host: '10.20.0.10' });
  t.equal((await b.login('teller', as(1001))).result, 'granted');
});

t.test(
  'the plug-in frees only root and the ungoverned, and a session needs a token where the site has them',
  async (t) => {
    const b = await bench(t, { governed: { users: ['root', 'teller'] } });
    b.ports.plug(await b.issue({ user: 'root' }));
    for (const user of ['root', 'visitor']) t.equal((await b.login(user)).result, 'free');
    t.equal((await b.login('', { verb: 'suggest' })).result, 'nameless', 'a token cannot name root');
    t.has(await b.login('nobody-at-all'), { result: 'no-account', message: 'There is no such user.' });
    t.equal((await b.login('1001')).result, 'no-account', 'a name is never taken for a uid');
    t.equal((await b.login('teller', { verb: 'session' })).result, 'free');
    t.equal(b.pulsed.grantOf(), undefined);
  },
);
