import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { QUOTA } from '../../../daemon/rules/quota.js';
import { thisTree } from '../../../daemon/setup/layout.js';
import { until } from '../../support/process.js';
import { UIDS, workstation } from '../../support/pulsed.js';

const NET = '203.0.113.10:80';
const OFFLINE = { deny: 'connect', to: 'internet' };

t.test("a user's rules bind that user, and only take away", async (t) => {
  const box = await workstation(t);
  const verdict = (user, what) => box.kernel.judge(box.spawn(user), what).verdict;
  const visitor = await box.plugin('visitor');
  await visitor.setRules('offline', [OFFLINE]);
  t.strictSame([verdict('visitor', NET), verdict('root', NET)], ['deny', 'allow']);
  await t.rejects(visitor.setRules('other', [{ ...OFFLINE, user: 'teller' }]), {
    code: 'forbidden',
    message: /only root/,
  });

  const sudo = await box.plugin('teller', { pid: box.spawn('teller', { uid: 0 }) });
  await sudo.setRules('free', [{ allow: 'connect', to: 'internet' }]);
  t.equal(verdict('teller', NET), 'deny');
  t.match(await sudo.call('rules.list', {}), { length: 1, 0: { layer: 'user' } });

  await visitor.removeRules('offline');
  t.notOk(box.kernel.tables.has(UIDS.visitor), 'a user with no rules has no table');
});

t.test("root's rules bind everyone, or the user named", async (t) => {
  const box = await workstation(t, {}, ({ paths }) =>
    writeFileSync(join(paths.etc, 'passwd'), 'visitor:x:1005:1005\n'),
  );
  const verdicts = (what) =>
    ['root', 'visitor', 'teller'].map((user) => box.kernel.judge(box.spawn(user), what).verdict);
  const root = await box.plugin('root');
  await root.setRules('a', [{ deny: 'read', paths: '/opt/a' }]);
  t.strictSame(verdicts('/opt/a'), ['deny', 'deny', 'deny']);
  box.kernel.applied.length = 0;
  await root.setRules('b', [{ deny: 'read', paths: '/opt/b', user: 'visitor' }]);
  t.strictSame(box.kernel.applied, [UIDS.visitor], 'no other table is rebuilt');
  t.strictSame(verdicts('/opt/b'), ['allow', 'deny', 'allow']);
  await root.setRules('b', [{ deny: 'read', paths: '~/b' }]);
  t.strictSame(verdicts('/home/visitor/b'), ['allow', 'deny', 'allow']);
  t.strictSame(verdicts('/home/teller/b'), ['allow', 'allow', 'deny']);
  await t.rejects(root.setRules('c', [{ ...OFFLINE, user: 'ghost' }]), { code: 'not-found', message: /ghost/ });
});

t.test('a set ends with its connection or stays until cleared, as asked', async (t) => {
  const box = await workstation(t);
  const [first, twin] = [await box.plugin('visitor'), await box.plugin('visitor')];
  await first.setRules('same', [{ deny: 'read', paths: '/a' }]);
  await twin.setRules('same', [{ deny: 'read', paths: '/b' }]);
  await first.setRules('kept', [{ deny: 'read', paths: '/c' }], 'boot');
  const denied = () =>
    ['/a', '/b', '/c'].filter((path) => box.kernel.judge(box.spawn('visitor'), path).verdict === 'deny');
  t.strictSame(denied(), ['/a', '/b', '/c']);
  first.close();
  await until('the set to go', () => denied().length === 2);
  t.strictSame(denied(), ['/b', '/c']);
  t.equal(await (await box.plugin('teller')).call('rules.remove', {}), 0);
  t.equal(await twin.call('rules.remove', {}), 1);
  t.strictSame(denied(), ['/b']);
});

t.test("a pid rule needs one's own process, and dies with it", async (t) => {
  const box = await workstation(t);
  const visitor = await box.plugin('visitor');
  const pid = box.spawn('visitor');
  await t.rejects(visitor.setRules('x', [{ ...OFFLINE, pid: box.spawn('teller') }]), {
    code: 'forbidden',
    message: /not yours/,
  });
  await t.rejects(visitor.setRules('x', [{ ...OFFLINE, pid: 99_999 }]), { code: 'not-found' });
  await visitor.setRules('x', [{ ...OFFLINE, pid }], 'boot');
  t.equal(box.kernel.judge(pid, NET).verdict, 'deny');
  t.equal(box.kernel.judge(box.spawn('visitor'), NET).verdict, 'allow');
  box.exit(pid);
  box.spawn('visitor', { pid });
  t.equal(box.kernel.judge(pid, NET).verdict, 'allow');
  t.strictSame(await visitor.call('rules.list', {}), []);
});

t.test('a confinement outlasts its launcher, its first process and pulsed, and cannot be lifted', async (t) => {
  const box = await workstation(t);
  const launcher = await box.plugin('visitor');
  const first = box.spawn('visitor');
  const early = await box.plugin('visitor', { pid: first });
  await launcher.call('launch', { pid: first, rules: [OFFLINE], confined: true, name: 'viewer' });
  await t.rejects(early.call('rules.list', {}), { code: 'forbidden', message: /confined/ });
  const child = box.spawn('visitor', { ancestors: [first] });
  await t.rejects(box.plugin('visitor', { pid: child }), { code: 'forbidden', message: /confined/ });
  await launcher.call('launch', { pid: first, rules: [] });
  t.equal(box.kernel.tracked.get(first), true, 'a later launch does not free it');
  t.equal(await launcher.call('rules.remove', { name: 'viewer' }), 0);
  t.equal(await launcher.call('rules.remove', {}), 0);

  box.exit(first);
  await box.restart();
  t.equal(box.kernel.judge(child, NET).verdict, 'deny');
  box.exit(child);
  t.strictSame(await (await box.plugin('visitor')).call('rules.list', {}), []);
  t.equal(box.kernel.tracked.size, 0);
});

t.test("a launch's rule for a program's children covers them, inside that launch alone", async (t) => {
  const box = await workstation(t);
  const first = box.spawn('visitor');
  const rules = [{ ...OFFLINE, program: '/usr/bin/git', children: true }];
  await (await box.plugin('visitor')).call('launch', { pid: first, rules });
  const [inside, outside] = [box.spawn('visitor', { ancestors: [first] }), box.spawn('visitor')];
  const verdict = (pid, startedBy) => box.kernel.judge(pid, NET, { startedBy }).verdict;
  const git = [{ path: '/usr/bin/git' }];
  t.strictSame([verdict(inside, git), verdict(inside, []), verdict(outside, git)], ['deny', 'allow', 'allow']);
});

t.test('a launch can be extended by its owner alone, for as long as its family lives', async (t) => {
  const box = await workstation(t);
  const [owner, stranger] = [await box.plugin('visitor'), await box.plugin('teller')];
  const first = box.spawn('visitor');
  await owner.call('launch', { pid: first, rules: [], bounds: [{ deny: 'read', paths: '/' }], confined: true });
  const child = box.spawn('visitor', { ancestors: [first] });
  box.exit(first);
  const extension = { pid: first, rules: [{ allow: 'read', paths: '/srv/a' }] };
  await t.rejects(stranger.call('launch.extend', extension), { code: 'not-found' });
  const verdicts = () => ['/srv/a', '/srv/b'].map((path) => box.kernel.judge(child, path).verdict);
  t.strictSame(verdicts(), ['deny', 'deny']);
  await owner.call('launch.extend', extension);
  await box.restart();
  t.strictSame(verdicts(), ['allow', 'deny']);
  box.exit(child);
  await t.rejects((await box.plugin('visitor')).call('launch.extend', extension), { code: 'not-found' });
});

t.test('each user has a quota, and a refusal loses nothing', async (t) => {
  const box = await workstation(t);
  const visitor = await box.plugin('visitor');
  const many = (count) => Array.from({ length: count }, (_, index) => ({ deny: 'read', paths: `/p/${index}` }));
  await visitor.setRules('a', many(QUOTA.rules));
  await t.rejects(visitor.setRules('b', many(1)), { code: 'limit', message: /2001 rules, and a user may have 2000/ });
  const wide = { deny: 'connect', to: many(200).map((_, n) => `10.0.0.${n}`), ports: many(200).map((_, n) => n + 1) };
  await t.rejects(visitor.setRules('a', [wide]), { code: 'limit', message: /addresses, paths and ports/ });
  const names = { deny: 'connect', to: many(33).map((_, n) => `h${n}.example`) };
  await t.rejects(visitor.setRules('a', [names]), { code: 'limit', message: /host names/ });
  t.equal(box.kernel.judge(box.spawn('visitor'), '/p/7').verdict, 'deny');
  await t.resolves((await box.plugin('teller')).setRules('b', many(1)));
  writeFileSync(join(box.paths.etc, 'subuid'), 'visitor:100000:65536\n');
  box.users.container = 100_007;
  await t.rejects(box.plugin('container'), { code: 'forbidden', message: /subordinate uid/ });
});

t.test("a user's full table cannot keep root's rule out", async (t) => {
  const box = await workstation(t);
  box.kernel.vet = (_, { admin, user }) => {
    if (admin.length + user.length > 2) throw new Error('table full');
  };
  const visitor = await box.plugin('visitor');
  await visitor.setRules('mine', [{ deny: ['read', 'write'], paths: '/opt' }]);
  await t.rejects(visitor.setRules('more', [OFFLINE]), { code: 'limit', message: /table full/ });
  await (await box.plugin('root')).setRules('offline', [OFFLINE]);
  t.equal(box.kernel.judge(box.spawn('visitor'), NET).verdict, 'deny');
  t.match((await visitor.call('status', {})).problems, [/own rules of visitor are not in force: table full/]);
});

t.test('a fault in a table is no longer reported once its cause is gone', async (t) => {
  const box = await workstation(t);
  const root = await box.plugin('root');
  const problems = async () => (await root.call('status', {})).problems;
  box.kernel.vet = (_, { watch }) => {
    if (watch) throw new Error('no room');
  };
  await root.call('events.subscribe', { user: 'teller', kinds: ['allow'] });
  t.match(await problems(), [/rules of teller could not be updated/]);
  await root.call('events.subscribe', {});
  t.strictSame(await problems(), []);
});

t.test('root cannot lock itself out', async (t) => {
  const box = await workstation(t);
  const root = await box.plugin('root');
  const harmful = [
    { deny: 'exec', paths: '/' },
    { ask: 'read', paths: '/', user: 'root' },
    { deny: 'exec', paths: process.execPath, when: { days: 'sun' } },
    { deny: 'read', paths: join(thisTree, 'dist/daemon/client') },
    { deny: 'write', paths: box.paths.run },
    { deny: 'socket', family: 'unix', program: process.execPath },
    { deny: 'exec', paths: '/', program: '/usr/bin/login', children: true },
  ];
  for (const rule of harmful) {
    await t.rejects(
      root.setRules('x', [rule]),
      { code: 'forbidden', message: /needs to run pulsectl/ },
      JSON.stringify(rule),
    );
  }
  await t.resolves(
    root.setRules('x', [
      { deny: 'exec', paths: '/', user: 'visitor' },
      { deny: 'socket', program: '/usr/bin/curl' },
      OFFLINE,
    ]),
  );
  await t.rejects(root.call('launch', { pid: 1, rules: [] }), { code: 'forbidden' });
});

t.test("the governed cannot write PULSE's own files", async (t) => {
  const box = await workstation(t);
  await box.grant('teller', [{ allow: 'write', paths: ['/', box.paths.config] }]);
  const write = (user, path) => box.kernel.judge(box.spawn(user, { uid: 0 }), { event: 'write', path }).verdict;
  for (const path of [join(box.paths.config, 'root.pem'), box.paths.state, process.execPath, '/etc/pam.d/login']) {
    t.strictSame([write('teller', path), write('root', path)], ['deny', 'allow'], path);
  }
  t.equal(write('teller', '/etc/motd'), 'allow');
});

t.test('the site can limit which programs are plug-ins', async (t) => {
  const box = await workstation(t, { plugins: { programs: ['/usr/bin/env', '/opt/listed.js'] } });
  const running = (exe, ...args) => {
    const pid = box.spawn('visitor');
    symlinkSync(exe, join(box.paths.proc, `${pid}/exe`));
    symlinkSync('/opt', join(box.paths.proc, `${pid}/cwd`));
    writeFileSync(join(box.paths.proc, `${pid}/cmdline`), ['name', ...args].join('\0'));
    return box.plugin('visitor', { pid });
  };
  for (const command of [['/usr/bin/env'], [process.execPath, 'listed.js'], [process.execPath, '/usr/bin/pulsectl']]) {
    await t.resolves((await running(...command)).setRules('x', [OFFLINE]), command.join(' '));
  }
  for (const command of [
    ['/usr/bin/cat', '/opt/listed.js'],
    [process.execPath, 'other.js'],
  ]) {
    const client = await running(...command);
    await t.rejects(client.setRules('x', [OFFLINE]), { code: 'forbidden', message: /does not list/ });
    t.match(await client.call('status', {}), { enforcing: true });
  }
});
