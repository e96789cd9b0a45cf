import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { People } from '../../../daemon/rules/people.js';
import { ProblemList } from '../../../daemon/system/problems.js';
import { handOver, mintBank, plainSigner, tamper } from '../../support/mint.js';
import { until } from '../../support/process.js';
import { GOVERNED_GID, UIDS, workstation } from '../../support/pulsed.js';

const base64 = (bytes) => Buffer.from(bytes).toString('base64');
const verdict = (box, user, what) => box.kernel.judge(box.spawn(user), what).verdict;
const problems = async (box) => (await (await box.plugin('root')).call('status', {})).problems;

t.test('only a newer site from the pinned root is installed', async (t) => {
  const box = await workstation(t, { serial: 2 });
  const root = await box.plugin('root');
  const install = async (changes, by) =>
    root.call('site.install', { signed: base64(await box.bank.signSite(changes, by)) });
  await t.rejects(install({ serial: 1 }), { code: 'rollback', message: /serial 1, and this workstation has seen 2/ });
  await t.rejects(install({ mode: 'strict' }), { code: 'rollback', message: /another site file with serial 2/ });
  await t.rejects(install({ serial: 3 }, (await mintBank()).root), { code: 'invalid', message: /sign/ });
  await t.rejects(root.call('site.install', { signed: 'AAAA' }), { code: 'invalid' });
  t.equal(await install({}), false);

  const announced = once(root, 'site');
  t.equal(await install({ serial: 3, always: [{ allow: ['connect'], to: ['10.20.0.53'] }] }), true);
  t.strictSame(await announced, [{ serial: 3 }]);
  t.equal(verdict(box, 'teller', '10.20.0.53:53'), 'allow');
  t.equal((await root.call('site.get', {})).signed, base64(readFileSync(join(box.paths.config, 'site.signed'))));
});

t.test('a signed site whose rules name what it lacks is refused, and the last one stays', async (t) => {
  const box = await workstation(t);
  const unsound = await box.bank.signSite({ serial: 2, always: [{ deny: ['connect'], to: ['nowhere'] }] });
  await t.rejects((await box.plugin('root')).call('site.install', { signed: base64(unsound) }), {
    code: 'invalid',
    message: /unknown zone or resource "nowhere"/,
  });
  writeFileSync(join(box.paths.config, 'site.signed'), unsound);
  await box.reboot();
  t.match(await problems(box), [/"nowhere"; serial 1 stays in force/]);
  t.strictSame([verdict(box, 'teller', '10.20.0.10:80'), verdict(box, 'teller', '127.0.0.1:80')], ['deny', 'allow']);
});

t.test('a governed user whose own table cannot be built gets the common one', async (t) => {
  const box = await workstation(t, { governed: { users: ['teller'] } }, ({ kernel }) => {
    kernel.vet = (_, { admin }) => {
      if (admin.some(({ paths }) => paths?.includes('/home/teller'))) throw new Error('no room');
    };
  });
  const root = await box.plugin('root');
  const install = async (changes) => root.call('site.install', { signed: base64(await box.bank.signSite(changes)) });
  await install({ serial: 2, governed: {} });
  t.equal(verdict(box, 'teller', '10.20.0.10:80'), 'allow');
  await install({ serial: 3, always: [{ deny: ['exec'], paths: ['~'] }] });
  t.match(await problems(box), [/rules of teller could not be updated.*no room/]);
  t.strictSame([verdict(box, 'teller', '10.20.0.10:80'), verdict(box, 'teller', '127.0.0.1:80')], ['deny', 'allow']);
  await install({ serial: 4 });
  t.strictSame(await problems(box), []);
});

t.test("a directory's late answer about an older site frees nobody", async (t) => {
  let answer;
  const accounts = {
    groups: ([name]) =>
      name === 'old' ? new Promise((resolve) => (answer = resolve)) : [{ name, gid: 2, members: [] }],
    running: () => new Map(),
    users: () => [],
  };
  const people = new People(accounts, { load() {}, async put() {} }, new ProblemList(() => {}));
  const slow = people.scan({ groups: ['old'] }, []);
  await people.scan({ groups: ['new'] }, []);
  answer([{ name: 'old', gid: 1, members: [] }]);
  await slow;
  t.strictSame(people.gids, [2]);
});

t.test('an older, altered or missing file leaves the last site in force, through a reboot', async (t) => {
  const box = await workstation(t, { serial: 2 });
  const file = join(box.paths.config, 'site.signed');
  const open = { governed: { users: ['nobody'] } };
  for (const [bytes, cause] of [
    [await box.bank.signSite({ ...open, serial: 1 }), /has seen 2/],
    [tamper(await box.bank.signSite({ ...open, serial: 3 })), /sign/],
    [undefined, /ENOENT/],
  ]) {
    if (bytes) writeFileSync(file, bytes);
    else rmSync(file);
    await box.reboot();
    t.match(await problems(box), [cause]);
    t.equal(verdict(box, 'teller', '10.20.0.10:80'), 'deny');
  }
  writeFileSync(file, await box.bank.signSite({ ...open, serial: 3 }));
  await until('the new file to be noticed', () => !box.kernel.tables.has(UIDS.teller));
});

t.test('with no good site to fall back on, a bad one stops the start', async (t) => {
  const spoil = ({ paths, bank }) => writeFileSync(join(paths.config, 'site.signed'), tamper(bank.signedSite));
  await t.rejects(workstation(t, {}, spoil), { message: /site.signed is refused/ });
  const bare = await workstation(t, null);
  t.strictSame(bare.kernel.owners(), []);
  await (await bare.plugin('visitor')).setRules('x', [{ deny: 'connect', to: 'internet' }]);
  t.equal(verdict(bare, 'visitor', '203.0.113.10:80'), 'deny');
});

t.test('a site that drops a name ends the grants that use it, and keeps the restrictions that do', async (t) => {
  const box = await workstation(t);
  await box.grant('teller', [{ allow: 'connect', to: 'hr-server' }]);
  await box.grant('manager', [{ allow: 'connect', to: 'intranet' }]);
  await (await box.plugin('visitor')).setRules('x', [{ deny: 'connect', to: 'hr-server' }], 'boot');
  const signed = base64(await box.bank.signSite({ serial: 2, resources: { other: { paths: ['/srv/other'] } } }));
  await (await box.plugin('root')).call('site.install', { signed });
  await box.restart();
  t.strictSame(
    ['teller', 'manager', 'visitor'].map((user) => verdict(box, user, '10.20.0.50:80')),
    ['deny', 'allow', 'deny'],
  );
});

t.test('a directory that is down frees nobody; one that is up can', async (t) => {
  const box = await workstation(t);
  box.directoryUp = false;
  await box.reboot();
  t.strictSame(box.kernel.gids, [GOVERNED_GID]);
  t.match(await (await box.plugin('root')).call('person', { user: 'teller' }), { governed: true });
  t.match(await problems(box), [/token-users, which this machine cannot look up/]);
  box.programs.getent = () => ({ status: null });
  await box.reboot();
  t.equal(verdict(box, 'teller', '10.20.0.10:80'), 'deny');

  delete box.programs.getent;
  Object.assign(box, { directoryUp: true, members: ['manager', 'root'] });
  await box.reload();
  t.strictSame(
    ['teller', 'manager', 'root'].map((user) => verdict(box, user, '10.20.0.10:80')),
    ['allow', 'deny', 'allow'],
  );
  t.strictSame(await problems(box), []);
});

t.test('a newcomer that the kernel finds gets a table with their own home', async (t) => {
  const box = await workstation(t, { always: [{ deny: ['exec'], paths: ['~'] }] });
  box.users.late = 2000;
  box.kernel.listener.newcomer(2000);
  await until('a table', () => box.kernel.tables.get(2000)?.admin.some(({ paths }) => paths[0] === '/home/late'));
  t.equal(verdict(box, 'late', { event: 'exec', path: '/home/late/x' }), 'deny');
});

t.test('host names follow the resolver, and a failed look-up opens nothing', async (t) => {
  const box = await workstation(t, { resources: { hr: { addresses: ['hr.bank.example'] } } });
  const grant = () => box.grant('teller', [{ allow: 'connect', to: ['intranet', 'www.example.com'] }]);
  const open = () =>
    ['10.20.0.10', '10.20.0.50', '10.20.0.51', '203.0.113.10'].filter(
      (host) => verdict(box, 'teller', `${host}:80`) === 'allow',
    );
  box.dns.set('www.example.com', ['203.0.113.10']);
  await grant();
  t.strictSame(open(), ['203.0.113.10'], 'a resource that never resolved could be anywhere');
  t.match(await problems(box), [/hr.bank.example has never resolved/]);
  t.equal(verdict(box, 'manager', '203.0.113.10:80'), 'deny');

  box.dns.set('hr.bank.example', ['10.20.0.50']);
  await box.reload();
  await until('the name', () => open().length === 3);
  t.strictSame(open(), ['10.20.0.10', '10.20.0.51', '203.0.113.10']);
  box.dns.set('hr.bank.example', ['10.20.0.51']);
  await box.reload();
  await until('the move', () => open().includes('10.20.0.50'));
  t.strictSame(open(), ['10.20.0.10', '10.20.0.50', '203.0.113.10']);

  box.dns.delete('hr.bank.example');
  await box.reboot();
  await grant();
  t.strictSame(open(), ['10.20.0.10', '10.20.0.50', '203.0.113.10'], 'the last good address holds');
});

t.test('a damaged record is named and set aside, and grants nothing', async (t) => {
  const box = await workstation(t);
  await box.grant('teller', [{ allow: 'connect', to: 'intranet' }]);
  await box.stop();
  const [grant, site] = [
    join(box.paths.run, 'daemon/grants/1001.json'),
    join(box.paths.state, 'daemon/site/site.json'),
  ];
  writeFileSync(grant, readFileSync(grant, 'utf8').replace('"version":1', '"version":9'));
  writeFileSync(site, '{"version":1,"da');
  writeFileSync(`${site}.0a.tmp`, '{"ver');
  await box.start();
  t.notOk(existsSync(`${site}.0a.tmp`), 'an unfinished write is cleared away');
  t.match(await problems(box), [/site.json is unusable/, /1001.json is unusable.*format 9/]);
  t.ok(existsSync(`${site}.bad`) && existsSync(site), 'the record is made again from the installed file');
  t.equal(verdict(box, 'teller', '10.20.0.10:80'), 'deny');
});

t.test('pulsed follows handovers from the pinned key, and never goes back', async (t) => {
  const box = await workstation(t, { serial: Number.MAX_SAFE_INTEGER });
  const install = async ({ signedSite }) =>
    (await box.plugin('root')).call('site.install', { signed: base64(signedSite) });
  const first = await handOver(box.bank, [plainSigner()]);
  const second = await handOver(first, [plainSigner()], { site: { serial: 1 } });
  t.equal(await install(second), true, "a thief's serial does not bar the new root");
  writeFileSync(join(box.paths.config, 'site.signed'), box.bank.signedSite);
  await box.reboot();
  t.match(await problems(box), [/has been replaced; serial 1 stays in force/]);
  for (const other of [box.bank, first, await handOver(first, [plainSigner()])]) {
    await t.rejects(install(other), { code: 'rollback' });
  }
  t.equal(await install(await handOver(second, [plainSigner()])), true);
});
