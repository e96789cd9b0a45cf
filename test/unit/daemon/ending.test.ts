// Each test holds something up for as long as it likes, so an end that waited for it would never come.
import { once } from 'node:events';
import fs from 'node:fs';
import { open } from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { createConnection } from 'node:net';
import t from 'tap';
import { until } from '../../support/process.js';
import { UIDS, workstation } from '../../support/pulsed.js';

const INTRANET = [{ allow: 'connect', to: 'intranet' }];
const grantOf = (user: string, rules = INTRANET) => ({
  user,
  policy: { name: 'role', rules },
  serial: 7,
  signer: 'officer',
  expires: '2100-01-01T00:00:00Z',
});
const end = (client, user = 'teller') => client.call('grants.end', { user, reason: 'the token was removed' });
const reaches = (box, user = 'teller') => box.kernel.judge(box.spawn(user), '10.20.0.10:80').verdict === 'allow';
const site = async (box, changes) => ({ signed: Buffer.from(await box.bank.signSite(changes)).toString('base64') });

/** Whatever passes through `hold` waits until `release`. */
function gate(t) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const self = { held: 0, release, hold: () => (self.held++, released) };
  t.teardown(release);
  return self;
}

function holdNss(t, box) {
  const nss = gate(t);
  box.programs.getent = (args) => nss.hold().then(() => box.getent(args));
  return nss;
}

/** Renews and ends the teller's grant, and checks that both were done before `pending`. */
async function assertOvertakes(t, box, root, pending) {
  let done = false;
  void pending.finally(() => (done = true)).catch(() => {});
  box.kernel.lease(UIDS.teller, 20_000);
  await root.call('grants.renew', { user: 'teller' });
  t.ok(box.kernel.leaseLeft(UIDS.teller) > 20_000, 'the lease is renewed');
  t.equal(reaches(box), true);
  t.equal(await end(root), true);
  t.strictSame({ reaches: reaches(box), done }, { reaches: false, done: false });
}

async function withTeller(t, options = {}) {
  const box = await workstation(t);
  await box.grant('teller', INTRANET);
  return { box, root: await box.plugin('root', options) };
}

t.test("an end does not wait for the host names of another user's login", async (t) => {
  const { box, root } = await withTeller(t);
  const dns = gate(t);
  box.dns.set('slow.example', { then: (answer) => dns.hold().then(() => answer(['203.0.113.10'])) });
  const login = root.call('grants.set', grantOf('manager', [...INTRANET, { allow: 'connect', to: 'slow.example' }]));
  await assertOvertakes(t, box, root, login);
  dns.release();
  await login;
  t.equal(reaches(box, 'manager'), true, 'the other login goes through');
});

t.test('an end does not wait for a new site that waits for NSS, nor for any number of requests', async (t) => {
  const { box, root } = await withTeller(t);
  const nss = holdNss(t, box);
  const install = root.call('site.install', await site(box, { serial: 2 }));
  await until('the look-up', () => nss.held);
  const queued = Array.from({ length: 200 }, () => root.call('site.get', {}));
  await assertOvertakes(t, box, root, install);
  nss.release();
  t.equal(await install, true);
  t.match(await Promise.all(queued), { length: 200, 199: { serial: 2 } }, 'the others keep their order');
});

t.test('an end does not wait for its sender to read earlier replies', async (t) => {
  const { box } = await withTeller(t);
  const socket = createConnection(box.socket);
  t.teardown(() => socket.destroy());
  const line = (method, params) => `${JSON.stringify({ id: 1, method, params })}\n`;
  socket.write(line('hello', { version: 1, name: 'raw' }) + line('site.get', {}).repeat(3000));
  await once(socket, 'readable');
  t.equal(reaches(box), true);
  socket.write(line('grants.end', { user: 'teller', reason: 'the token was removed' }));
  await until('the end', () => !reaches(box), 15);
});

t.test('an end does not wait for the disk', async (t) => {
  const { box, root } = await withTeller(t);
  const disk = gate(t);
  const file = await open(box.paths.state);
  const handles = Object.getPrototypeOf(file);
  await file.close();
  const [{ sync }, { fsyncSync }, blocking] = [handles, fs, []];
  t.teardown(() => ((handles.sync = sync), (fs.fsyncSync = fsyncSync), syncBuiltinESMExports()));
  handles.sync = () => disk.hold();
  // What is under /run is in memory.
  fs.fsyncSync = (descriptor) => {
    const path = fs.readlinkSync(`/proc/self/fd/${descriptor}`);
    if (!path.startsWith(box.paths.run)) blocking.push(path);
  };
  syncBuiltinESMExports();

  const visitor = await box.plugin('visitor');
  box.dns.set('new.example', ['203.0.113.10']);
  await visitor.setRules('x', [{ ask: 'connect', to: 'new.example' }]);
  await visitor.onQuestion(() => ({ verdict: 'allow', remember: 'always' }));
  const asked = box.kernel.attempt(box.spawn('visitor'), '203.0.113.10:80');
  box.users.late = 2000;
  box.members.push('late');
  const met = root.call('person', { user: 'late' });
  const install = root.call('site.install', await site(box, { serial: 2 }));
  await until('a host, an answer, a user and a site to be saved', () => disk.held >= 4 || blocking.length > 0);
  await assertOvertakes(t, box, root, install);
  disk.release();
  t.match(await Promise.all([asked, met, install]), [true, { governed: true }, true]);
  t.strictSame(blocking, [], 'nothing is flushed from the event loop');
});

t.test("an end does not wait for everyone's tables to be rebuilt", async (t) => {
  const { box, root } = await withTeller(t);
  for (let uid = 2000; uid < 2040; uid++) {
    box.users[`user${uid}`] = uid;
    box.members.push(`user${uid}`);
  }
  await box.reload();
  let [ended, builtBefore] = [undefined, 0];
  box.kernel.vet = () => {
    ended ??= end(root);
    if (box.kernel.leaseLeft(UIDS.teller) > 0) builtBefore++;
  };
  await root.call('site.install', await site(box, { serial: 2, always: [{ deny: ['read'], paths: ['/opt'] }] }));
  t.equal(await ended, true);
  t.ok(builtBefore < 4, `${builtBefore} of 44 tables came first`);
  t.equal(box.kernel.judge(box.spawn('user2039'), '/opt').verdict, 'deny', 'and the last is built too');
});

t.test('an end wins over an earlier grant of that user, and not over a later one', async (t) => {
  for (const [granted, ended, apart] of [
    ['teller', 'teller', false],
    ['teller', 'teller', true],
    ['teller', '1001', false],
    ['1001', 'teller', false],
  ]) {
    const box = await workstation(t);
    const root = await box.plugin('root');
    const ender = apart ? await box.plugin('root') : root;
    const nss = holdNss(t, box);
    const install = root.call('site.install', await site(box, { serial: 2 }));
    const [overtaken, other] = [granted, 'manager'].map((user) => root.call('grants.set', grantOf(user)));
    const refusal = t.rejects(overtaken, { code: 'not-found', message: /ended before it began/ });
    // This overtakes too, and shows that pulsed has read what was sent before it.
    await root.call('standing', { pid: box.spawn('root') });
    await end(ender, ended);
    box.kernel.vet = (holder, rules) => holder === UIDS.teller && rules.granted.length > 0 && t.fail('it was granted');
    nss.release();
    await Promise.all([install, refusal, other]);
    t.strictSame([reaches(box), reaches(box, 'manager')], [false, true], `${granted}, ended as ${ended}`);

    box.kernel.vet = () => {};
    await Promise.all([end(root, ended), root.call('grants.set', grantOf(granted))]);
    t.equal(reaches(box), true, 'the next login holds');
  }
});

t.test('an end wins over a grant that is already waiting for a host name', async (t) => {
  const { box, root } = await withTeller(t);
  const dns = gate(t);
  box.dns.set('slow.example', { then: (answer) => dns.hold().then(() => answer(['203.0.113.10'])) });
  const update = root.call('grants.set', grantOf('teller', [...INTRANET, { allow: 'connect', to: 'slow.example' }]));
  await until('the look-up', () => dns.held);
  await assertOvertakes(t, box, root, update);
  dns.release();
  await t.rejects(update, { code: 'not-found' });
  t.equal(reaches(box), false);
});

t.test('after a restart, an end does not wait for the library to restore what it had', async (t) => {
  const { box, root } = await withTeller(t, { reconnect: true });
  await root.onEvent(() => {}, { user: 'visitor' });
  await Promise.all([box.stop(), once(root, 'disconnect')]);
  const nss = gate(t);
  box.programs.getent = (args) => (args[2] === 'visitor' ? nss.hold().then(() => box.getent(args)) : box.getent(args));
  const refusal = t.rejects(root.call('grants.set', grantOf('teller')), { code: 'not-found' });
  const restored = once(root, 'reconnect');
  await box.start();
  await until('the subscription to be repeated', () => nss.held);
  await assertOvertakes(t, box, root, restored);
  nss.release();
  await Promise.all([restored, refusal]);
  t.equal(reaches(box), false, 'the grant that was waiting in the library loses too');
});
