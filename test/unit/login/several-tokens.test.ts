// Several tokens at once, odd ones, and logins that are abandoned.
import t from 'tap';
import { TokenError } from '../../../token/device/index.js';
import { DAY, now } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { blank, holder, openInProcess, pin } from '../../support/token-rig.js';
import { startWorkstation, ROOT } from './workstation.js';

const orders = (items) =>
  items.length < 2 ? [items] : items.flatMap((item, i) => orders(items.toSpliced(i, 1)).map((rest) => [item, ...rest]));

t.test('the right token is found among others in any order, and no other is asked for a finger', async (t) => {
  const workstation = await startWorkstation(t);
  const foreign = await workstation.issue({ user: 'contractor' }, { transport: 'ccid' });
  foreign.setFingers('stranger');
  const before = structuredClone(foreign.state);
  for (const order of orders([new TokenError('no-card'), foreign, await workstation.issue()])) {
    for (const device of order) workstation.ports.plug(device);
    const login = await workstation.login();
    t.same([login.result, login.told], ['granted', ['Touch the sensor']]);
    await login.logout();
    workstation.ports.unplugAll();
  }
  t.same(foreign.state, before);
});

t.test('a silent, a blank, a busy and an expired token do not stand in the way of the right one', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(blank('hid')).setFault('silent');
  workstation.ports.plug(blank('ccid'));
  workstation.ports.plug(new TokenError('busy'));
  workstation.ports.plug(await workstation.issue({ notAfter: now() - 1 }, { name: 'old' }));
  workstation.ports.plug(await workstation.issue());
  t.equal((await workstation.login()).result, 'granted');
});

t.test('of several reasons for refusal, the most relevant is given', async (t) => {
  const workstation = await startWorkstation(t);
  const ladder = [
    [blank('hid'), 'no-key'],
    [await workstation.issue({ user: 'contractor' }), 'foreign-token'],
    [new TokenError('busy'), 'busy'],
    [await workstation.issue({ notAfter: now() - 1 }), 'expired'],
  ];
  for (const [device, code] of ladder) {
    workstation.ports.plug(device);
    t.equal((await workstation.login()).result, code);
  }
});

t.test('a card that another program left verified still needs a finger', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue({}, { transport: 'pcsc' }), 'pcsc');
  await openInProcess(sim, 'pcsc').unblock({ pin });
  t.same(await sim.card.exchange(Buffer.from('00200096020300', 'hex')), Buffer.of(0x90, 0));
  sim.setFingers('stranger');
  t.equal((await workstation.login()).result, 'no-match');
  sim.setFingers(holder);
  t.equal((await workstation.login()).result, 'granted');
  t.notSame(await sim.card.exchange(Buffer.from('00200096', 'hex')), Buffer.of(0x90, 0), 'nor is it left verified');
});

t.test('a card that is reset once, at any message, logs in; one that is reset every time does not', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue({}, { transport: 'pcsc' }), 'pcsc');
  const before = sim.messages;
  await workstation.login();
  for (let at = sim.messages - before; at > 0; at--) {
    sim.setFault('reset', at);
    t.equal((await workstation.login()).result, 'granted', `at message ${at}`);
  }
  sim.setFault('reset-always');
  t.has(await workstation.login(), { result: 'reset', message: 'Another program reset the card. Try again.' });
});

t.test('a login that is abandoned cancels the wait and frees the token', async (t) => {
  const workstation = await startWorkstation(t);
  const sim = workstation.ports.plug(await workstation.issue());
  sim.setFingers('none');
  const abandoned = workstation.begin();
  await until('the sensor to wait', () => sim.waitingForFinger);
  abandoned.socket.destroy();
  await until('the token to be released', () => !sim.waitingForFinger && workstation.ports.opened === 0);
  await until('the audit entry', () => /\(cancelled\)/.test(workstation.pulsed.events.at(-1).message));
  sim.setFingers(holder);
  t.equal((await workstation.login()).result, 'granted');
});

t.test('a caller that hangs up while pulsed is being told leaves no grant', async (t) => {
  let hungUp;
  const peerCredentials = async (socket) => ((hungUp = new Promise((resolve) => socket.on('close', resolve))), ROOT);
  const workstation = await startWorkstation(t, {}, { peerCredentials });
  workstation.ports.plug(await workstation.issue());
  const login = workstation.begin();
  workstation.pulsed.intercept = async (method) => {
    if (method !== 'grants.set') return;
    login.socket.end();
    await hungUp;
  };
  await until('the grant to end', () => workstation.pulsed.lapse);
  t.equal(workstation.pulsed.grantOf(), undefined);
});

t.test('the token supplies the name, unless that would be a guess', async (t) => {
  const workstation = await startWorkstation(t);
  t.equal((await workstation.login('', { verb: 'suggest' })).result, 'nameless');
  const waiting = workstation.begin('');
  await until('the prompt', () => waiting.told().length > 0);
  workstation.ports.plug(await workstation.issue());
  t.has(await waiting.outcome, ['granted', 'teller']);
  t.has(await workstation.login('', { verb: 'suggest' }), { result: 'granted', user: 'teller' });

  workstation.ports.plug(await workstation.issue({ user: 'contractor' }));
  t.equal((await workstation.login('', { verb: 'suggest' })).result, 'nameless');
  t.has(await workstation.login(''), {
    result: 'several-tokens',
    message: 'The tokens of several people are plugged in. Give your user name.',
  });
});

t.test('an expiry within a week is announced', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(await workstation.issue({ notAfter: now() + 8 * DAY }));
  t.same((await workstation.login()).told, ['Touch the sensor']);
  workstation.clock.set(2 * DAY * 1000);
  t.match(
    (await workstation.login()).told[1],
    /^Your policy expires on .* UTC\. Ask a security officer to renew it\.$/,
  );
});

t.test('an account is looked up again unless the module has just found the same uid', async (t) => {
  const workstation = await startWorkstation(t);
  workstation.ports.plug(await workstation.issue());
  let lookUps = 0;
  workstation.pulsed.intercept = async (method) => void (lookUps += Number(method === 'person'));
  for (const [uid, expected] of [
    ['1001', 1],
    ['1001', 1],
    ['1007', 2],
    ['', 3],
  ]) {
    t.same([(await workstation.login('teller', { uid })).result, lookUps], ['granted', expected]);
  }
  t.equal(
    (await workstation.login('teller', { uid: '1001', as: { uid: 1005, pid: process.pid } })).result,
    'not-yours',
  );
});
