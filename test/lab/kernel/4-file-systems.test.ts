// File systems that change files, or find them, in ways of their own.
import { existsSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
import t from 'tap';
import { runAs, sh, until } from '../../support/guest.js';
import { ints, last, O, reading } from './probe.js';
import { scene } from './pulsek.js';

const AT_FDCWD = -100;
const FS_XFLAG_NODUMP = 0x80;
const EXT4_IOC_MOVE_EXT = 0xc028660f;

/** Makes a file system in a file and mounts it, until the test ends. */
async function mounted(t, name, mkfs) {
  const [image, point] = [`/var/tmp/${name}.img`, `/mnt/${name}`];
  const mount = `mount -o loop ${image} ${point}`;
  await sh(`truncate -s 128M ${image} && ${mkfs} ${image} && mkdir -p ${point} && ${mount}`);
  t.teardown(() => sh(`umount --lazy ${point} && rm ${image}`));
  return { point, forgetNames: () => sh(`umount ${point} && ${mount}`) };
}

const succeeds = async (user, command) => (await runAs(user, command)).status === 0;

t.test('btrfs', async (t) => {
  const { govern, probe } = await scene(t);
  const { point } = await mounted(t, 'btrfs', 'mkfs.btrfs -q');
  const home = `${point}/home`;
  await sh(`set -e; btrfs subvolume create ${home}; mkdir -p ${home}/{secret,frozen,open} ${point}/{.snapshots,spare}
    echo text | tee ${home}/{secret,open}/file; chown -R teller: ${home}; chmod -R a+rwX ${point}`);
  govern('teller', {
    token: [
      { deny: 'read', paths: `${home}/secret` },
      { deny: 'write', paths: [`${home}/frozen`, `${point}/spare/absent`] },
    ],
  });
  const [teller, root] = [await probe('teller'), await probe('root')];
  const create = (path) => succeeds('teller', ['btrfs', 'subvolume', 'create', path]);
  t.strictSame(
    [await create(`${home}/open/new`), await create(`${home}/frozen/new`), await create(`${point}/spare/absent`)],
    [true, false, false],
    'a subvolume is made only where a directory could be',
  );
  t.notOk(existsSync(`${home}/frozen/new`) || existsSync(`${point}/spare/absent`));

  t.notOk(
    await succeeds('teller', ['btrfs', 'subvolume', 'snapshot', home, `${point}/own`]),
    'the user cannot take a snapshot',
  );
  t.notOk(existsSync(`${point}/own`));

  const readsIn = async (copy) => [
    await teller.attempt(...reading(`${copy}/open/file`)),
    await teller.attempt(...reading(`${copy}/secret/file`)),
  ];
  // Not as a child of the test, which pulsek takes for a part of pulsed and never makes wait.
  const snapshot = (from, to) => root.call('run', '/usr/bin/btrfs', 'subvolume', 'snapshot', from, to);
  const first = `${point}/.snapshots/1`;
  const racing = teller.call('open_until', `${first}/secret/file`, first);
  t.equal(await snapshot(home, first), 0);
  t.equal(await racing, 'EACCES', "root's snapshot is closed from its first moment");
  t.strictSame(await readsIn(first), ['ok', 'EACCES'], 'but only where the original is');

  await snapshot(first, `${point}/.snapshots/2`);
  t.strictSame(await readsIn(`${point}/.snapshots/2`), ['ok', 'EACCES'], 'so is a snapshot of a snapshot');
  t.equal(
    await teller.call('rename', `${point}/.snapshots/2`, `${point}/moved`),
    'EACCES',
    'which the user cannot move',
  );
  await sh(`mv ${point}/.snapshots/2 ${point}/moved`);
  t.ok(
    await until('the new name to close', async () => (await readsIn(`${point}/moved`)).join() === 'ok,EACCES'),
    'and which stays closed when root moves it',
  );

  govern('teller', { token: [{ deny: 'read', paths: '/srv/elsewhere' }] });
  t.ok(
    await succeeds('teller', ['btrfs', 'subvolume', 'snapshot', home, `${point}/own`]),
    'where no rule restricts the file system, the user can take one',
  );
});

t.test('an ioctl that changes a file is a write', async (t) => {
  const { govern, probe } = await scene(t);
  const [frozen, open] = ['frozen', 'open'].map((name) => `/srv/ioctl/${name}`);
  await sh(`mkdir /srv/ioctl && echo text | tee ${frozen} ${open} && chown -R teller: /srv/ioctl`);
  govern('teller', { token: [{ deny: 'write', paths: frozen }] });
  t.strictSame(
    [
      await succeeds('teller', ['chattr', '+d', open]),
      await succeeds('teller', ['chattr', '+d', frozen]),
      await succeeds('teller', ['lsattr', frozen]),
      await succeeds('teller', ['/usr/sbin/filefrag', frozen]),
    ],
    [true, false, true, true],
    'chattr is refused, while lsattr and filefrag only ask',
  );
  t.notMatch(await sh(`lsattr ${frozen} | cut -d ' ' -f 1`), /d/);

  // This swaps blocks with a second descriptor, which could be one from a grant that has ended.
  const swap = [
    ['open', open, O.rdwr],
    ['ioctl', last, EXT4_IOC_MOVE_EXT, ints(0, -1, 0, 0, 0, 0, 0, 0, 0, 0)],
  ];
  t.strictSame(
    [await (await probe('root')).attempt(...swap), await (await probe('teller')).attempt(...swap)],
    ['EBADF', 'EACCES'],
    'one that names another file does not reach the file system',
  );
});

t.test('a refused open does not truncate, where the file system does both at once', async (t) => {
  const { govern, probe } = await scene(t);
  const [behind, point] = ['/srv/fuse', '/mnt/fuse'];
  await sh(`mkdir -p ${behind} ${point} && echo text | tee ${behind}/{frozen,open} && chmod 666 ${behind}/* &&
    bindfs -o atomic_o_trunc ${behind} ${point} >/dev/null 2>&1`);
  t.teardown(() => sh(`umount --lazy ${point}`));
  govern('teller', { token: [{ deny: 'write', paths: `${point}/frozen` }] });
  const teller = await probe('teller');
  const truncated = async (name) => [
    await teller.attempt(['open', `${point}/${name}`, O.rdonly | O.trunc]),
    readFileSync(`${behind}/${name}`, 'utf8'),
  ];
  t.strictSame(await truncated('open'), ['ok', '']);
  t.strictSame(await truncated('frozen'), ['EACCES', 'text\n']);
});

t.test('in a directory that ignores case, no spelling escapes a rule or gains a grant', async (t) => {
  const { govern, probe } = await scene(t);
  const { point, forgetNames } = await mounted(t, 'casefold', 'mkfs.ext4 -q -O casefold');
  const [folding, exact] = [`${point}/folding`, `${point}/exact`];
  await sh(`set -e; mkdir ${folding} ${exact}; chattr +F ${folding}
    for folder in ${folding}/{hr,hr/public,Kasse,straße,open} ${exact}/{hr,HR}; do mkdir $folder; touch $folder/f; done`);
  govern('teller', {
    site: { resources: { kasse: { paths: [`${folding}/Kasse`] } } },
    token: [
      { deny: 'read', paths: [`${folding}/hr`, `${folding}/straße`, `${exact}/hr`] },
      { allow: 'read', paths: [`${folding}/hr/public`, `${folding}/KASSE`] },
    ],
  });
  const [teller, visitor] = [await probe('teller'), await probe('visitor')];
  // The kernel keeps the spelling that looked a name up first, so each row starts with none.
  const rows = [
    [['HR', 'hr', 'Hr'], 'EACCES'],
    [['KASSE', 'Kasse'], 'EACCES'],
    [['\u212aasse', 'Kasse'], 'EACCES'],
    [['STRASSE', 'straße'], 'EACCES'],
    [['OPEN', 'open', 'hr/public'], 'ok'],
  ];
  for (const [spellings, outcome] of rows) {
    await forgetNames();
    const outcomes = [];
    for (const user of [teller, visitor])
      for (const spelling of spellings) outcomes.push(await user.attempt(...reading(`${folding}/${spelling}/f`)));
    t.strictSame(outcomes, [...spellings.map(() => outcome), ...spellings.map(() => 'ok')], spellings.join(' then '));
  }
  t.strictSame(
    [await teller.attempt(...reading(`${exact}/hr/f`)), await teller.attempt(...reading(`${exact}/HR/f`))],
    ['EACCES', 'ok'],
    'in its other directories, case still counts',
  );
});

t.test('the calls that later kernels add for attributes are writes too', async (t) => {
  const { govern, probe } = await scene(t);
  const [frozen, open] = ['frozen', 'open'].map((name) => `/srv/attributes/${name}`);
  await sh(`mkdir /srv/attributes && touch ${frozen} ${open} && chown -R teller: /srv/attributes`);
  govern('teller', { token: [{ deny: 'write', paths: frozen }] });
  const teller = await probe('teller');
  const calls = {
    6.13: (path) => ['setxattrat', AT_FDCWD, path, 0, 'user.note', Buffer.alloc(16), 16],
    6.17: (path) => ['file_setattr', AT_FDCWD, path, ints(FS_XFLAG_NODUMP, 0, 0, 0, 0, 0), 24, 0],
  };
  for (const [since, call] of Object.entries(calls)) {
    const exists = release().localeCompare(since, 'en', { numeric: true }) >= 0;
    t.strictSame(await teller.batch([call(open), call(frozen)]), exists ? [0, 'EACCES'] : ['ENOSYS', 'ENOSYS'], since);
  }
});
