import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { UIDS, workstation } from '../../support/pulsed.js';

const INTRANET = [{ allow: 'connect', to: 'intranet' }];
const BY_NAME = { governed: { users: ['teller'] } };
const verdict = (box, pid, what = '10.20.0.10:80') => box.kernel.judge(pid, what).verdict;

const NOTICED = {
  'at the next grant': async () => {},
  'at the next login': async (box) => (await box.plugin('root')).call('person', { user: 'teller' }),
  'at a reload': (box) => box.reload(),
  'at a restart': (box) => box.restart(),
};

for (const [when, notice] of Object.entries(NOTICED)) {
  t.test(`a changed uid is noticed ${when}`, async (t) => {
    for (const site of [BY_NAME, {}]) {
      const box = await workstation(t, site);
      await box.grant('teller', INTRANET);
      const leftOver = box.spawn('teller');
      box.users.teller = 1010;
      await notice(box);
      t.match(await box.grant('teller', INTRANET), { uid: 1010 });
      t.equal(verdict(box, box.spawn('teller')), 'allow');
      t.equal(verdict(box, leftOver), 'deny', 'what still runs under the old uid is governed, and has no grant');
      await (await box.plugin('root')).call('grants.end', { user: 'teller', reason: 'the token was removed' });
      t.equal(verdict(box, box.spawn('teller')), 'deny');

      await box.reboot();
      t.match(await box.grant('teller', INTRANET), { uid: 1010 });
      t.notOk(box.kernel.tables.has(UIDS.teller), 'the old uid is forgotten once nothing runs under it');
    }
  });
}

t.test('a saved list that has a user under two uids is put right', async (t) => {
  const box = await workstation(t, BY_NAME);
  await box.stop();
  const file = join(box.paths.state, 'daemon/people/people.json');
  const record = JSON.parse(readFileSync(file, 'utf8'));
  record.data.governed.push({ ...record.data.governed[0], uid: 1010 });
  writeFileSync(file, JSON.stringify(record));
  box.users.teller = 1010;
  box.programs.getent = () => ({ status: null });
  await box.start();
  await t.rejects(box.grant('teller', INTRANET), { code: 'unavailable' }, 'without NSS, neither uid is guessed at');
  delete box.programs.getent;
  await box.reboot();
  t.match(await box.grant('teller', INTRANET), { uid: 1010 });
});

for (const notice of ['reload', 'restart']) {
  t.test(`after a ${notice}, the next owner of a uid has no grant, trial or rule of the last`, async (t) => {
    const box = await workstation(t);
    const root = await box.plugin('root');
    for (const user of ['teller', 'manager']) await box.grant(user, INTRANET);
    await root.call('trial.set', { user: 'teller', minutes: 5 });
    await root.setRules('x', [{ allow: 'connect', to: '203.0.113.10', user: 'teller' }], 'boot');
    t.equal(verdict(box, box.spawn('teller'), '203.0.113.10:80'), 'allow');

    delete box.users.teller;
    box.users.successor = UIDS.teller;
    box.members.push('successor');
    await box[notice]();
    const successor = box.spawn('successor');
    t.strictSame([verdict(box, successor), verdict(box, successor, '203.0.113.10:80')], ['deny', 'deny']);
    t.equal(box.kernel.tables.get(UIDS.teller).trial, false);
    await t.rejects(box.grant('teller', INTRANET), { code: 'not-found' });
    t.equal(verdict(box, box.spawn('manager')), 'allow', "another user's grant stays");
    t.match(await box.grant('successor', INTRANET), { uid: UIDS.teller });
  });
}

t.test("root's denial follows a user to a new uid, and stays on what runs under the old", async (t) => {
  const box = await workstation(t);
  await (await box.plugin('root')).setRules('x', [{ deny: 'connect', to: 'intranet', user: 'visitor' }], 'boot');
  const leftOver = box.spawn('visitor');
  box.users.visitor = 1010;
  await box.restart();
  const verdicts = [box.spawn('visitor'), leftOver, box.spawn('root')].map((pid) => verdict(box, pid));
  t.strictSame(verdicts, ['deny', 'deny', 'allow']);
});

t.test('a second name for an account, or a directory that is down, ends no grant', async (t) => {
  const box = await workstation(t, BY_NAME);
  const root = await box.plugin('root');
  await box.grant('teller', INTRANET);
  box.users.alias = UIDS.teller;
  await root.call('person', { user: 'alias' });
  await box.reload();
  t.equal(verdict(box, box.spawn('teller')), 'allow');
  box.programs.getent = () => ({ status: 2 });
  await box.restart();
  t.equal(verdict(box, box.spawn('teller')), 'allow');
});

t.test('a grant ends by the name that it was asked for with', async (t) => {
  const box = await workstation(t);
  box.programs.getent = (args) => box.getent(args.map((word) => word.toLowerCase()));
  t.match(await box.grant('TELLER', INTRANET), { user: 'teller' });
  await box.reload();
  t.equal(verdict(box, box.spawn('teller')), 'allow');
  t.equal(await (await box.plugin('root')).call('grants.end', { user: 'TELLER', reason: 'it is over' }), true);
  t.equal(verdict(box, box.spawn('teller')), 'deny');
});

t.test("a name of digits is a name, even where it is someone else's uid", async (t) => {
  const name = `${UIDS.manager}`;
  const box = await workstation(t, {}, (box) => {
    box.users[name] = 2000;
    box.members.push(name);
  });
  const root = await box.plugin('root');
  t.match(await root.call('person', { user: name }), { uid: 2000, user: name, governed: true });
  t.match(await root.call('person', { user: `${UIDS.teller}` }), { user: 'teller' }, 'other digits are a uid');
  t.match(await box.grant(name, INTRANET), { uid: 2000 });
  t.strictSame([verdict(box, box.spawn(name)), verdict(box, box.spawn('manager'))], ['allow', 'deny']);
  t.match(await (await box.plugin('manager')).call('person', { user: 'manager' }), { uid: UIDS.manager });

  await root.call('grants.end', { user: name, reason: 'the token was removed' });
  t.equal(verdict(box, box.spawn(name)), 'deny');
  box.programs.id = () => ({ status: 1 });
  t.match(await root.call('person', { user: name }), { uid: 2000 }, 'while the directory cannot find the name');
});

t.test('a name that begins another keeps its own groups', async (t) => {
  const box = await workstation(t, {}, (box) => {
    Object.assign(box.users, { 'mary 900': 2001, mary: 2002, 'mary jones': 2003 });
    box.members.push('mary jones');
    for (const user of ['mary 900', 'mary jones', 'mary']) box.spawn(user);
  });
  t.strictSame(
    [2001, 2002, 2003].map((uid) => box.kernel.tables.get(uid)?.governed ?? false),
    [false, false, true],
  );
});

t.test('a site may spell users and groups as a domain does, and they stay governed while it is down', async (t) => {
  const sites = [{ users: ['BANK\\Teller', 'manager'] }, { groups: ['BANK\\Token-Users'] }];
  for (const governed of sites) {
    const box = await workstation(t, { governed }, (box) => {
      box.programs.getent = (args) => box.getent(args.map((word) => word.replace('BANK\\', '').toLowerCase()));
    });
    const isGoverned = () => ['teller', 'visitor'].map((user) => box.kernel.tables.get(UIDS[user])?.governed ?? false);
    t.strictSame(isGoverned(), [true, false]);
    t.strictSame((await (await box.plugin('root')).call('status', {})).problems, []);
    box.programs.getent = () => ({ status: 2 });
    await box.reboot();
    t.strictSame(isGoverned(), [true, false]);
  }
});

t.test('a group that cannot be found does not hide the one after it', async (t) => {
  const box = await workstation(t, { governed: { groups: ['absent', 'token-users'] } });
  t.ok(box.kernel.tables.get(UIDS.teller).governed);
  t.match((await (await box.plugin('root')).call('status', {})).problems, [/governs absent, which/]);
});
