import t from 'tap';
import { Trials } from '../../../daemon/rules/trials.js';
import { until } from '../../support/process.js';
import { GOVERNED_GID, UIDS, workstation } from '../../support/pulsed.js';

const INTRANET = [{ allow: 'connect', to: 'intranet' }];

t.test('a grant opens what its policy allows, until it ends', async (t) => {
  const box = await workstation(t);
  const [teller, visitor] = [box.spawn('teller'), box.spawn('visitor')];
  const verdict = (pid, what) => box.kernel.judge(pid, what).verdict;
  t.strictSame(box.kernel.gids, [GOVERNED_GID]);
  t.equal(verdict(teller, '10.20.0.10:80'), 'deny');
  t.equal(verdict(teller, '127.0.0.1:80'), 'allow');

  box.kernel.applied.length = 0;
  t.match(await box.grant('teller', INTRANET), { uid: UIDS.teller, serial: 7 });
  t.strictSame(box.kernel.applied, [UIDS.teller], 'one table is built, once');
  t.equal(verdict(teller, '10.20.0.10:80'), 'allow');
  t.equal(verdict(teller, '10.20.0.50:80'), 'deny');
  t.equal(verdict(visitor, '10.20.0.50:80'), 'allow');

  const root = await box.plugin('root');
  t.equal(await root.call('grants.end', { user: 'teller', reason: 'the token was removed' }), true);
  t.equal(verdict(teller, '10.20.0.10:80'), 'deny');
  t.equal(await root.call('grants.end', { user: 'teller', reason: 'again' }), false);
  t.match(await root.call('events.list', { user: 'teller' }), [
    { kind: 'grant', serial: 7, signer: 'officer' },
    { kind: 'lapse', serial: 7, message: 'The grant of teller ended: the token was removed.' },
  ]);
});

t.test("a grant's ceilings reach its table, and go with it", async (t) => {
  const box = await workstation(t);
  const ceilings = () => box.kernel.tables.get(UIDS.teller).ceilings;
  const under = (...rules) => ({ ceilings: [{ name: 'ceiling', rules }] });
  const curl = { deny: 'connect', to: 'intranet', program: '/usr/bin/curl' };
  await box.grant('teller', INTRANET, under(...INTRANET, { ask: 'read', paths: '~/.ssh' }, curl));
  const expected = [
    [
      { verdict: 'ask', paths: ['/home/teller/.ssh'] },
      { verdict: 'deny', event: 'connect' },
    ],
  ];
  t.match(ceilings(), expected);
  await t.rejects(box.grant('teller', [], under({ deny: 'read', paths: 'no-such-share' })), { code: 'invalid' });
  await box.restart();
  t.match(ceilings(), expected);
  await box.grant('teller', INTRANET, { ceilings: [] });
  t.strictSame(ceilings(), []);
  await box.grant('teller', INTRANET);
  t.equal(ceilings(), undefined, 'unknown ceilings are not taken for none');
});

t.test('a lease is renewed while it runs, never revived, and never outlasts the policy', async (t) => {
  const box = await workstation(t);
  const root = await box.plugin('root');
  await box.grant('teller', INTRANET);
  box.kernel.lease(UIDS.teller, 10_000);
  await (await box.plugin('teller')).setRules('mine', [{ deny: 'read', paths: '/opt' }]);
  t.ok(box.kernel.leaseLeft(UIDS.teller) <= 10_000, 'a rebuild adds nothing');
  await root.call('grants.renew', { user: 'teller' });
  t.ok(box.kernel.leaseLeft(UIDS.teller) > 10_000);
  box.kernel.lease(UIDS.teller, 0);
  await t.rejects(root.call('grants.renew', { user: 'teller' }), { code: 'not-found' });
  t.equal(box.kernel.leaseLeft(UIDS.teller), 0);

  await box.grant('manager', INTRANET, { expires: new Date(Date.now() + 20_000).toISOString() });
  await root.call('grants.renew', { user: 'manager' });
  t.ok(box.kernel.leaseLeft(UIDS.manager) <= 20_000);
});

t.test('a refused grant leaves the one before it', async (t) => {
  const box = await workstation(t);
  await box.grant('teller', INTRANET);
  await t.rejects(box.grant('teller', [{ allow: 'connect', to: 'intranat' }]), {
    code: 'invalid',
    message: /did you mean "intranet"/,
  });
  await t.rejects(box.grant('teller', [{ ...INTRANET[0], pid: 5 }]), { code: 'invalid', message: /only a plug-in/ });
  await t.rejects(box.grant('teller', [], { expires: '2001-01-01T00:00:00Z' }), { code: 'invalid', message: /expiry/ });
  await t.rejects(box.grant('teller', [], { expires: 'soon' }), { code: 'invalid', message: /expiry/ });
  await t.rejects(box.grant('visitor', []), { code: 'invalid', message: /does not govern visitor/ });
  await t.rejects(box.grant('nobody-here', []), { code: 'not-found' });
  box.kernel.vet = (_, { granted }) => {
    if (granted.length > 1) throw new Error('too many rules');
  };
  await t.rejects(box.grant('teller', [...INTRANET, ...INTRANET], { serial: 8 }), {
    code: 'limit',
    message: /too many rules/,
  });
  await box.restart();
  t.match(await (await box.plugin('root')).call('grants.list', {}), { length: 1, 0: { serial: 7 } });
  t.equal(box.kernel.judge(box.spawn('teller'), '10.20.0.10:80').verdict, 'allow');
});

t.test('only root itself grants', async (t) => {
  const box = await workstation(t);
  const request = { user: 'teller', policy: { name: 'x', rules: [] }, serial: 1, signer: 'me', expires: '2100-01-01' };
  const sudo = await box.plugin('teller', { pid: box.spawn('teller', { uid: 0 }) });
  t.match(sudo, { person: UIDS.teller, administrator: false });
  const forRoot = {
    'grants.set': request,
    'grants.renew': { user: 'teller' },
    'grants.end': { user: 'teller', reason: '' },
    'grants.list': {},
    'events.report': { kind: 'login', message: '' },
    'site.install': { signed: '' },
    standing: { pid: 1 },
    'trial.set': { user: 'teller', minutes: 1 },
    unload: {},
  };
  for (const client of [sudo, await box.plugin('visitor')]) {
    for (const [method, params] of Object.entries(forRoot)) {
      await t.rejects(client.call(method, params), { code: 'forbidden', message: /only root/ }, method);
    }
  }
  const administrator = await box.plugin('visitor', { pid: box.spawn('visitor', { uid: 0 }) });
  t.match(
    await administrator.call('grants.set', request),
    { uid: UIDS.teller },
    'an ungoverned user under sudo is root',
  );
});

t.test('a restart within the lease changes nothing, and one after it grants nothing', async (t) => {
  const box = await workstation(t);
  await box.grant('teller', INTRANET, { data: { device: 'usb-1' } });
  await box.grant('manager', INTRANET);
  await box.stop();
  box.kernel.lease(UIDS.manager, 0);
  box.kernel.vet = (holder, { granted }) => holder === UIDS.teller && t.equal(granted.length, 1, 'never without it');
  await box.start();
  t.equal(box.kernel.judge(box.spawn('teller'), '10.20.0.10:80').verdict, 'allow');
  t.equal(box.kernel.judge(box.spawn('manager'), '10.20.0.10:80').verdict, 'deny');
  t.match(await (await box.plugin('root')).call('grants.list', {}), { length: 1, 0: { data: { device: 'usb-1' } } });
});

t.test('a trial lets denials through, shows in the status, and ends', async (t) => {
  const box = await workstation(t);
  const [root, teller, pid] = [await box.plugin('root'), await box.plugin('teller'), box.spawn('teller')];
  await root.call('trial.set', { user: 'teller', minutes: 5 });
  t.equal(await box.kernel.attempt(pid, '10.20.0.10:80'), true);
  t.ok((await teller.call('status', {})).people[0].trialUntil);
  t.match(await teller.call('events.list', { kinds: ['trial'] }), [{ target: '10.20.0.10:80/tcp' }]);
  await root.call('trial.set', { user: 'teller', minutes: 0.0001 });
  await until('the trial to end', () => !box.kernel.tables.get(UIDS.teller).trial);
  t.equal(await box.kernel.attempt(pid, '10.20.0.10:80'), false);
});

t.test('setting the date back does not lengthen a trial', async (t) => {
  const nothing = () => ({});
  const dependencies = {
    tables: { refresh: nothing },
    audit: { record: nothing },
    people: { get: nothing },
    grants: { auditFields: nothing },
  };
  const trials = new Trials(dependencies, { load: nothing, put: nothing, delete: nothing });
  trials.set({ uid: 1, user: 'short' }, 0.0001);
  trials.set({ uid: 2, user: 'long' }, 60);
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  Date.now = () => now() - 86_400_000;
  await until('the short trial to end', () => (trials.sweep(), trials.people.length < 2));
  t.strictSame(trials.people, [2]);
});

t.test('unloading ends grants and drops rules, and says so', async (t) => {
  const box = await workstation(t);
  const root = await box.plugin('root');
  await box.grant('teller', INTRANET);
  await root.setRules('strict', [{ deny: 'connect', to: 'internet' }], 'boot');
  await root.call('unload', {});
  t.equal(box.kernel.loaded, false);
  t.match(await root.call('status', {}), { enforcing: false });
  await t.rejects(box.grant('teller', INTRANET), { code: 'unavailable', message: /unloaded/ });
  await box.restart();
  t.strictSame(await (await box.plugin('root')).call('rules.list', {}), []);
});

t.test('pulsed notices an unload that was made without it', async (t) => {
  const box = await workstation(t);
  await box.grant('teller', INTRANET);
  await (await box.plugin('visitor')).call('launch', { pid: box.spawn('visitor'), rules: [] });
  box.kernel.unload();
  const root = await box.plugin('root');
  t.strictSame(await root.call('rules.list', {}), []);
  t.match(await root.call('status', {}), { enforcing: false, problems: [/unloaded while pulsed was not answering/] });
  await t.rejects(box.grant('teller', INTRANET), { code: 'unavailable' });
});
