import { chmodSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { FREE, GOVERNED, rig } from './rig.js';

const reachesPassword = async (pam, user) => (await pam.run(user)).includes('password');

t.test('a user is governed by name, uid or group, in a record of version 1', async (t) => {
  const pam = await rig(t);
  pam.stop();
  writeFileSync(pam.record, 'pulse-governed 1 token\nuser absent\ngroup absent\ngroup nogroup\nend a3a1c32e\n');
  t.equal(await reachesPassword(pam, GOVERNED), false);
  t.equal(await reachesPassword(pam, FREE), true);
  for (const spelling of [FREE, FREE.toUpperCase(), '1']) {
    pam.govern({ users: [spelling] });
    t.equal(await reachesPassword(pam, GOVERNED), true);
    t.equal(await reachesPassword(pam, FREE), false, spelling);
  }
});

t.test('only a workstation that was never set up has nobody governed', async (t) => {
  const pam = await rig(t);
  rmSync(pam.record);
  t.equal(await reachesPassword(pam, GOVERNED), false);
  rmSync(pam.site);
  t.equal(await reachesPassword(pam, GOVERNED), true);
});

for (const [login, user] of [
  ['token', FREE],
  ['password', GOVERNED],
]) {
  t.test(`a record for ${login} logins allows no password once it is stale`, async (t) => {
    const pam = await rig(t);
    pam.govern({ users: [GOVERNED] }, login);
    t.equal(await reachesPassword(pam, user), true);
    writeFileSync(pam.site, 'a newer site');
    t.equal(await reachesPassword(pam, user), false);
    t.equal(await reachesPassword(pam, 'root'), true);
    pam.govern({ users: [GOVERNED] }, login);
    t.equal(await reachesPassword(pam, user), true, 'until the plug-in has written it again');
  });
}

t.test('a record of version 2 keeps opening', async (t) => {
  const pam = await rig(t);
  pam.stop();
  writeFileSync(pam.site, 'signed');
  writeFileSync(pam.record, 'pulse-governed 2 token\nsite 1ebbd8c3\nuser nobody\nend f9241701\n');
  t.equal(await reachesPassword(pam, GOVERNED), false);
  t.equal(await reachesPassword(pam, FREE), true);
});

const damages = {
  empty: (path) => writeFileSync(path, ''),
  'cut short': (path) => writeFileSync(path, 'pulse-governed 1 token\n'),
  'changed by a bit': (path) => writeFileSync(path, readFileSync(path, 'utf8').replace('nobody', 'nobodx')),
  zeroed: (path) => writeFileSync(path, Buffer.alloc(64)),
  'writable by all': (path) => chmodSync(path, 0o666),
  'a directory': (path) => (rmSync(path), mkdirSync(path)),
  'a link': (path) => (renameSync(path, `${path}.real`), symlinkSync(`${path}.real`, path)),
};

for (const [name, damage] of Object.entries(damages)) {
  t.test(
    `with a record that is ${name}, only root, or a user whom the plug-in exempts, reaches a password`,
    async (t) => {
      const pam = await rig(t);
      damage(pam.record);
      t.equal(await reachesPassword(pam, GOVERNED), false);
      t.equal(await reachesPassword(pam, FREE), false);
      t.equal(await reachesPassword(pam, 'root'), true);
      pam.says('free\n');
      t.equal(await reachesPassword(pam, FREE), true);
    },
  );
}
