import { createHash } from 'node:crypto';
import { chmodSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import fc from 'fast-check';
import t from 'tap';
import { Mounts } from '../../../kernel/host/mounts.js';
import { DigestCache } from '../../../kernel/host/digests.js';
import { HostView } from '../../../kernel/host/view.js';

const line = (device, root, point, type = 'ext4', source = '/dev/vda') =>
  `1 1 ${device} ${root} ${point} rw shared:1 - ${type} ${source} rw`;
const mountsOf = (...lines) => new Mounts([line('8:1', '/', '/'), ...lines].join('\n'));

function machine(t, mounts = mountsOf()) {
  const root = mkdtempSync(`${tmpdir()}/pulse-host-`);
  t.teardown(() => rmSync(root, { recursive: true }));
  const digests = new DigestCache();
  return { root, mounts, view: () => new HostView({ root, mounts, digests }, process.getuid() || 1000) };
}

/** Each mark is "resource PATH" or "VERDICT PATH". Returns those that were added. */
function added(view, ...marks) {
  const parsed = marks
    .map((mark) => mark.split(' '))
    .map(([verdict, path]) => ({ path, rule: verdict === 'resource' ? undefined : { rule: { verdict } } }));
  return view
    .addAliases(parsed)
    .map(({ path, rule }) => `${rule?.rule.verdict ?? 'resource'} ${path}`)
    .filter((mark) => !marks.includes(mark));
}

t.test('rules on a bind mount reach the directory that it shows', async (t) => {
  const bound = (root, point) => machine(t, mountsOf(line('8:1', root, point))).view();
  t.same(
    added(bound('/data/fin', '/srv/finance'), 'resource /srv/finance', 'allow /srv/finance/public', 'allow /srv'),
    ['resource /data/fin', 'allow /data/fin/public'],
  );
  t.same(added(bound('/data/q1', '/srv/finance/q1'), 'resource /srv/finance', 'allow /srv/finance'), [
    'resource /data/q1',
    'allow /data/q1',
  ]);
  t.same(
    added(bound('/srv/hr', '/mnt'), 'resource /srv/hr', 'allow /mnt', 'deny /mnt/pay'),
    ['deny /srv/hr/pay'],
    'but open no resource',
  );
  t.same(added(bound('/data/a\\040b', '/mnt'), 'deny /mnt'), ['deny /data/a b']);
});

t.test('two NFS exports of one volume are not taken for each other', async (t) => {
  const share = (name) => line('0:50', '/', `/srv/${name}`, 'nfs4', `files:/export/${name}`);
  t.same(mountsOf(share('finance'), share('open')).aliases, []);
  t.same(mountsOf(line('0:50', '/', '/net', 'nfs4', 'files:/export/'), share('hr')).aliases, [
    { point: '/srv/hr', alias: '/net/hr' },
  ]);
});

t.test('names on a share that ignores case are added in lower case', async (t) => {
  const { view } = machine(t, mountsOf(line('0:51', '/', '/srv/Share', 'cifs', '//files/share')));
  t.same(added(view(), 'deny /srv/Share/HR', 'deny /srv/Other'), ['deny /srv/Share/hr']);
});

t.test('a program is known by its oldest name', async (t) => {
  const mounts = mountsOf(line('8:2', '/', '/data'), line('8:2', '/apps', '/opt'));
  t.same(
    ['/opt/x', '/data/apps/x', '/usr/bin/x'].map((path) => mounts.homeName(path)),
    ['/data/apps/x', '/data/apps/x', '/usr/bin/x'],
  );
});

t.test('no mountinfo makes the reader throw', async (t) => {
  const field = fc.constantFrom('1', '8:1', '/', '/a', '/a/b', '-', '\\040', '\\9', 'nfs', 'h:/e', '', '\n');
  const read = (fields) => new Mounts(fields.join(' ')).homeName('/a/b/c').startsWith('/');
  t.notOk(
    fc.check(fc.property(fc.array(field, { maxLength: 40, size: 'max' }), read), { seed: 3, numRuns: 2000 }).failed,
  );
});

t.test('a link that a user could have made is never followed for a grant', async (t) => {
  const { root, mounts, view } = machine(t);
  mkdirSync(`${root}/home`);
  chmodSync(`${root}/home`, 0o777);
  const before = view();
  t.same(added(before, 'allow /home/docs'), []);
  t.notOk(before.isStale(mounts, 10));
  symlinkSync('/srv/hr', `${root}/home/docs`);
  t.ok(before.isStale(mounts, 10), 'the new link is noticed');
  t.same(added(view(), 'allow /home/docs', 'ask /home/docs', 'resource /home/docs'), []);
});

t.test('a directory is known only by its real path, and never on a share', async (t) => {
  const { root, mounts, view } = machine(t, mountsOf(line('0:51', '/', '/share', 'cifs', '//files/share')));
  for (const folder of ['a/b', 'share/b']) mkdirSync(`${root}/${folder}`, { recursive: true });
  symlinkSync('a', `${root}/link`);
  writeFileSync(`${root}/file`, '');
  const seen = view();
  const paths = ['/', '/a/b', '/link', '/link/b', '/file', '/share/b', '/later'];
  t.same(
    paths.filter((path) => seen.isDirectory(path)),
    ['/', '/a/b'],
  );
  t.notOk(seen.isStale(mounts, 100));
  mkdirSync(`${root}/later`);
  t.ok(seen.isStale(mounts, 100));
  t.same([mounts.holding('/share/b')], mounts.ofType('cifs'));
});

t.test('a pinned program is the file that had that content, even after it is replaced', async (t) => {
  const { root, mounts, view } = machine(t);
  const pinned = (content) => ({
    program: { path: '/tool', sha256: createHash('sha256').update(content).digest('hex') },
  });
  t.same(view().program(pinned('one')).stamps, [], 'a missing file matches nothing');
  writeFileSync(`${root}/tool`, 'one');
  const first = view();
  const { stamps } = first.program(pinned('one'));
  t.equal(stamps.length, 1);
  t.same(first.program(pinned('two')).stamps, []);

  writeFileSync(`${root}/new`, 'two');
  renameSync(`${root}/new`, `${root}/tool`);
  t.ok(first.isStale(mounts, 0));
  t.same(view().program(pinned('one')).stamps, stamps);
  t.notSame(view().program(pinned('two')).stamps, stamps);
});
