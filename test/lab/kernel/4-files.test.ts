import { linkSync, readFileSync } from 'node:fs';
import t from 'tap';
import { sh } from '../../support/guest.js';
import { CLONE, last, O, reading } from './probe.js';
import { idsOf, PROBE, scene } from './pulsek.js';

const MS = { bind: 0x1000, rec: 0x4000 };
const AT_FDCWD = -100;
const IN_NAMESPACE = ['unshare', '--map-root-user', '--mount', PROBE];

let trees = 0;

/** A closed folder and an open one, alike in all else, and the teller's own as far as file modes go. */
async function tree(govern, token = []) {
  const top = `/srv/tree-${trees++}`;
  const [closed, open] = [`${top}/above/closed`, `${top}/above/open`];
  await sh(`for folder in ${closed} ${open}; do mkdir -p $folder/empty && echo secret >$folder/file; done
    mkdir ${top}/view ${top}/spare && chown -R teller: ${top}`);
  govern('teller', { site: { resources: { vault: { paths: [closed] } } }, token });
  return { top, closed, open };
}

const snapshot = (folder) => sh(`find ${folder} -printf '%p %m %s %n %T@ %C@\\n' | sort`);

t.test('a refused write leaves nothing behind', async (t) => {
  const { govern, probe } = await scene(t);
  const { closed, open } = await tree(govern, [{ allow: 'read', paths: 'vault' }]);
  const teller = await probe('teller');
  const changes = {
    create: (folder) => [['open', `${folder}/new`, O.wronly | O.creat, 0o644]],
    'create for reading': (folder) => [['open', `${folder}/newer`, O.rdonly | O.creat, 0o644]],
    'create with no name': (folder) => [['open', folder, O.wronly | O.tmpfile, 0o644]],
    'open to write': (folder) => [['open', `${folder}/file`, O.rdwr]],
    'truncate on opening to read': (folder) => [['open', `${folder}/file`, O.rdonly | O.trunc]],
    truncate: (folder) => [['truncate', `${folder}/file`, 1]],
    chmod: (folder) => [['chmod', `${folder}/file`, 0o600]],
    'chmod through a descriptor': (folder) => [
      ['open', `${folder}/file`, O.rdonly],
      ['fchmod', last, 0o640],
    ],
    chown: (folder) => [['chown', `${folder}/file`, idsOf('teller').uid, -1]],
    utimes: (folder) => [['utimes', `${folder}/file`, 0]],
    setxattr: (folder) => [['setxattr', `${folder}/file`, 'user.note', 'x', 1]],
    removexattr: (folder) => [['removexattr', `${folder}/file`, 'user.note']],
    mkdir: (folder) => [['mkdir', `${folder}/folder`, 0o755]],
    mkfifo: (folder) => [['mknod', `${folder}/fifo`, 0o10644]],
    symlink: (folder) => [['symlink', 'file', `${folder}/symlink`]],
    link: (folder) => [['link', `${folder}/file`, `${folder}/link`]],
    rename: (folder) => [
      ['rename', `${folder}/empty`, `${folder}/renamed`],
      ['rename', `${folder}/renamed`, `${folder}/empty`],
    ],
    rmdir: (folder) => [['rmdir', `${folder}/empty`]],
    unlink: (folder) => [['unlink', `${folder}/file`]],
    'create through io_uring': (folder) => [
      ['ring', 0, 0, 18, AT_FDCWD, `${folder}/ring`, 0o644, 0, O.wronly | O.creat],
    ],
  };
  const before = await snapshot(closed);
  for (const [change, calls] of Object.entries(changes)) {
    t.strictSame(
      [await teller.attempt(...calls(open)), await teller.attempt(...calls(closed))],
      ['ok', 'EACCES'],
      change,
    );
  }
  t.equal(
    await teller.call('run', '/usr/bin/setfacl', '-m', 'u:visitor:rw', `${closed}/file`),
    1,
    'an access control list',
  );
  t.equal(await snapshot(closed), before);
});

t.test('no new name reaches a closed file', async (t) => {
  const { govern, probe } = await scene(t);
  const { top, closed, open } = await tree(govern);
  const teller = await probe('teller');
  const ways = {
    'a symbolic link': (folder, name) => [['symlink', `${folder}/file`, name], ...reading(name)],
    'a hard link': (folder, name) => [['link', `${folder}/file`, name]],
    'a path descriptor reopened': (folder) => [
      ['open', `${folder}/file`, O.path],
      ['dup2', last, 99],
      ...reading('/proc/self/fd/99'),
    ],
    '/proc/self/root': (folder) => reading(`/proc/self/root${folder}/file`),
    'the working directory': (folder) => [['chdir', `${folder}/empty`], ...reading('../file')],
    'listing the folder': (folder) => reading(folder),
    io_uring: (folder) => [['ring', 0, 0, 18, AT_FDCWD, `${folder}/file`]],
    "io_uring's worker": (folder) => [['ring', 0, 16, 18, AT_FDCWD, `${folder}/file`]],
    "io_uring's polling thread": (folder) => [['ring', 2, 0, 18, AT_FDCWD, `${folder}/file`]],
    'moving the file': (folder, name) => [['rename', `${folder}/file`, name]],
    'exchanging its folder': (folder) => [['renameat2', AT_FDCWD, `${top}/spare`, AT_FDCWD, folder, 2]],
    'moving its folder': (folder, name) => [['rename', folder, name]],
  };
  for (const [at, [way, calls]] of Object.entries(ways).entries()) {
    t.strictSame(
      [await teller.attempt(...calls(open, `${top}/a${at}`)), await teller.attempt(...calls(closed, `${top}/b${at}`))],
      ['ok', 'EACCES'],
      way,
    );
  }
  t.equal(await teller.call('rename', `${top}/above`, `${top}/moved`), 'EACCES', 'moving a folder above it');
  t.equal(
    await teller.call('renameat2', AT_FDCWD, `${top}/spare`, AT_FDCWD, `${top}/above`, 2),
    'EACCES',
    'or exchanging one',
  );

  linkSync(`${closed}/file`, `${top}/older`);
  t.equal(
    await teller.attempt(...reading(`${top}/older`)),
    'ok',
    'a stated limit: a hard link that someone else made is judged by its own name',
  );
});

t.test('a holder cannot leave a name behind that outlasts the grant', async (t) => {
  const { govern, probe } = await scene(t);
  const { top, closed } = await tree(govern, [{ allow: ['read', 'write'], paths: 'vault' }]);
  const teller = await probe('teller');
  t.equal(await teller.call('link', `${closed}/file`, `${closed}/link`), 0);
  t.equal(await teller.call('link', `${closed}/file`, `${top}/link`), 'EXDEV');
  t.equal(await teller.call('rename', closed, `${top}/moved`), 'EACCES');
});

t.test('no mount or root in a namespace reaches a closed folder', async (t) => {
  const { govern, probe } = await scene(t);
  const { top, closed, open } = await tree(govern);
  const view = `${top}/view`;
  const overlay = (options) => ['mount', 'overlay', view, 'overlay', 0, `${options},userxattr`];
  const name = (folder) => folder.split('/').at(-1);
  const ways = {
    'a bind mount': (folder) => [['mount', folder, view, 0, MS.bind], ...reading(`${view}/file`)],
    'a bind mount of the file': (folder) => [
      ['mount', `${folder}/file`, '/etc/hostname', 0, MS.bind],
      ...reading('/etc/hostname'),
    ],
    'a bind mount of everything': (folder) => [
      ['mount', '/', view, 0, MS.bind | MS.rec],
      ...reading(`${view}${folder}/file`),
    ],
    'an overlay': (folder) => [overlay(`lowerdir=${folder}:${top}/spare`), ...reading(`${view}/file`)],
    'an overlay of the folder above': (folder) => [
      overlay(`lowerdir=${top}/above:${top}/spare`),
      ...reading(`${view}/${name(folder)}/file`),
    ],
    'a mount that has been detached': (folder) => [
      ['mount', folder, view, 0, MS.bind],
      ['chdir', view],
      ['umount2', view, 2],
      ...reading('file'),
    ],
    'a mount that hides the folder above': (folder) => [
      ['chdir', folder],
      ['mount', 'tmpfs', `${top}/above`, 'tmpfs'],
      ...reading('file'),
    ],
    chroot: (folder) => [['chroot', folder], ...reading('/file')],
  };
  for (const [way, calls] of Object.entries(ways)) {
    const outcomes = [];
    const teller = await probe('teller', IN_NAMESPACE);
    for (const folder of [open, closed]) {
      await teller.must(['fork'], ['unshare', CLONE.newns]);
      outcomes.push(await teller.attempt(...calls(folder)));
      await teller.call('exit_group', 0);
    }
    t.strictSame(outcomes, ['ok', 'EACCES'], way);
  }

  const teller = await probe('teller', IN_NAMESPACE);
  const before = await snapshot(closed);
  const writing = (folder) => [
    ['open', `${view}/${name(folder)}/file`, O.wronly | O.trunc],
    ['unlink', `${view}/${name(folder)}/file`],
  ];
  await teller.must(overlay(`lowerdir=/opt,upperdir=${top}/above,workdir=${top}/spare`));
  t.strictSame(
    [await teller.batch(writing(closed)), await teller.attempt(...writing(open))],
    [['EACCES', 'EACCES'], 'ok'],
    'writing through an overlay',
  );
  t.equal(await snapshot(closed), before);
});

t.test('no depth or length of path escapes its rule', async (t) => {
  const { govern, probe } = await scene(t);
  const { closed, open } = await tree(govern);
  const [teller, root] = [await probe('teller'), await probe('root')];
  const shapes = {
    '21 levels': ['a', 21],
    '200 levels': ['b', 200],
    '257 bytes': ['c'.repeat(255), 1],
    '5,000 bytes': ['d'.repeat(250), 20],
    '1,500 levels': ['e', 1500],
  };
  for (const [shape, [name, depth]] of Object.entries(shapes)) {
    const outcomes = [];
    const names = Array(depth).fill(name);
    const stride = Math.floor(4000 / (name.length + 1));
    const descent = Array.from({ length: Math.ceil(depth / stride) }, (_, at) => [
      'chdir',
      names.slice(at * stride, (at + 1) * stride).join('/'),
    ]);
    for (const folder of [open, closed]) {
      await root.must(
        ['chdir', folder],
        ...names.flatMap(() => [
          ['mkdir', name, 0o755],
          ['chdir', name],
        ]),
        ['open', 'file', O.creat, 0o644],
      );
      outcomes.push(await teller.attempt(['chdir', folder], ...descent, ...reading('file')));
    }
    t.strictSame(outcomes, ['ok', 'EACCES'], shape);
  }
});

t.test('a folder that is made or mounted later is closed too', async (t) => {
  const { govern, probe } = await scene(t);
  const paths = ['made', 'mounted', 'bound'].map((name) => `/srv/later/${name}`);
  govern('teller', { site: { resources: { later: { paths } } } });
  const [teller, visitor] = [await probe('teller'), await probe('visitor')];
  await sh(`mkdir -p ${paths.join(' ')} /srv/source && mount -t tmpfs tmpfs ${paths[1]} && mount --bind /srv/source ${paths[2]} &&
    mkdir ${paths[1]}/inner && mount -t tmpfs tmpfs ${paths[1]}/inner && touch ${paths.map((path) => `${path}/file`).join(' ')} ${paths[1]}/inner/file`);
  for (const path of [...paths, `${paths[1]}/inner`]) {
    t.strictSame(
      [await visitor.attempt(...reading(`${path}/file`)), await teller.attempt(...reading(`${path}/file`))],
      ['ok', 'EACCES'],
      path,
    );
  }
});

t.test('on an NFS share, each user is judged at the file, whoever mounted it', async (t) => {
  const { govern, probe } = await scene(t);
  const site = { resources: { share: { paths: ['/mnt/nominated'] } }, 'without-token': [] };
  govern('teller', { site });
  govern('manager', { site, token: [{ allow: ['read', 'write'], paths: 'share' }] });
  const [teller, manager] = [await probe('teller'), await probe('manager')];
  await sh(`set -e; systemctl start nfs-server; id=0
    for share in nominated other; do
      mkdir -p /srv/exports/$share /mnt/$share; mount -t tmpfs tmpfs /srv/exports/$share; echo $share >/srv/exports/$share/file
      exportfs -o rw,fsid=$((id += 1)) 127.0.0.1:/srv/exports/$share; mount -o vers=3,nolock 127.0.0.1:/srv/exports/$share /mnt/$share
    done`);
  const read = (user, share) =>
    user.attempt(['open', `/mnt/${share}/file`, O.rdonly], ['read', last, Buffer.alloc(16), 16], ['close', last]);
  t.strictSame(
    [await read(manager, 'nominated'), await read(teller, 'nominated'), await read(teller, 'other')],
    ['ok', 'EACCES', 'ok'],
  );
  const create = (user, name) =>
    user.attempt(['open', `/mnt/nominated/${name}`, O.wronly | O.creat, 0o644], ['close', last]);
  t.strictSame([await create(manager, 'allowed'), await create(teller, 'refused')], ['ok', 'EACCES']);
  t.equal(await sh('umount /mnt/nominated /mnt/other && ls /srv/exports/nominated'), 'allowed\nfile');
});

t.test('a program with no file does not pass an exec allow-list', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', {
    token: [
      { deny: 'exec', paths: '/' },
      { allow: 'exec', paths: ['/usr', PROBE] },
    ],
  });
  for (const [user, outcome] of [
    ['visitor', 0],
    ['teller', 'EACCES'],
  ]) {
    const process = await probe(user);
    const memory = await process.must(['memfd_create', '/usr/bin/true', 0]);
    await process.must(['open', '/usr/bin/true', O.rdonly], ['sendfile', memory, last, 0, 1 << 20]);
    t.strictSame(
      await process.batch([
        ['run', '/usr/bin/true'],
        ['run', `/proc/self/fd/${memory}`],
      ]),
      [0, outcome],
      user,
    );
  }
});

t.test('when a grant ends, open files in a resource can no longer be read or written', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const { closed, open } = await tree(govern, [{ allow: ['read', 'write'], paths: 'vault' }]);
  const teller = await probe('teller');
  const [file, folder, outside] = await teller.batch([
    ['open', `${closed}/file`, O.rdwr],
    ['open', closed, O.rdonly],
    ['open', `${open}/file`, O.rdwr],
  ]);
  const uses = {
    read: ['pread64', file, Buffer.alloc(1), 1, 0],
    write: ['write', file, 'x', 1],
    'sendfile from it': ['sendfile', outside, file, 0, 1],
    'copy_file_range from it': ['copy_file_range', file, 0, outside, 0, 1],
    'copy_file_range to it': ['copy_file_range', outside, Buffer.alloc(8), file, 0, 1],
    'io_uring read': ['ring', 0, 0, 22, file, Buffer.alloc(1), 1],
    mmap: ['mmap', 0, 1, 1, 1, file],
    fallocate: ['fallocate', file, 0, 0, 64],
    ftruncate: ['ftruncate', file, 32],
    getdents: ['getdents64', folder, Buffer.alloc(512), 512],
  };
  t.equal(await teller.attempt(...Object.values(uses)), 'ok', 'while it lasts');
  const content = readFileSync(`${closed}/file`);
  const mapping = await teller.must(uses.mmap);
  enforcer.lease(idsOf('teller').uid, 0);
  for (const [use, call] of Object.entries(uses)) t.equal(await teller.call(...call), 'EACCES', use);
  t.strictSame(readFileSync(`${closed}/file`), content);
  t.equal(await teller.call('write', outside, 'x', 1), 1, 'a file outside is untouched');
  t.equal(
    await teller.call('write', outside, mapping, 1),
    1,
    'a stated limit: what was already mapped can still be read',
  );
});
