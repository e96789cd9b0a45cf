// Most files are let through by the first name in their path. Here the closed and the open differ in that name.
import t from 'tap';
import { sh, until } from '../../support/guest.js';
import { reading } from './probe.js';
import { idsOf, PROBE, scene } from './pulsek.js';

const site = { resources: { vault: { paths: ['/vault'] } } };
const tmpfs = (path) => `mkdir -p ${path} && mount -t tmpfs tmpfs ${path} && touch ${path}/file`;
const bind = (from, to) => `mkdir -p ${to} && mount --bind ${from} ${to}`;

t.test('a file system is judged by where it is mounted', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { site });
  const ways = {
    directly: (top) => [tmpfs(`${top}/a`), `${top}/a`],
    'on another mount': (top) => [tmpfs(`${top}/a/b/c`), `${top}/a/b/c`],
    'over another mount': (top) => [`${tmpfs(`${top}/d`)} && ${tmpfs(`${top}/d`)}`, `${top}/d`],
    'under many mounts': (top) => [
      [1, 2, 3, 4, 5, 6].map((depth) => tmpfs(top + '/e'.repeat(depth))).join(' && '),
      top + '/e'.repeat(6),
    ],
    'of which only a part is left': (top) => [
      `${tmpfs(`/whole${top}`)} && mkdir -m 777 /whole${top}/j && touch /whole${top}/j/file &&
        ${bind(`/whole${top}/j`, `${top}/j`)} && umount /whole${top}`,
      `${top}/j`,
    ],
    'of which a part is older than the whole': (top) => [
      `mount -t tmpfs tmpfs /whole${top} && mkdir -m 777 /whole${top}/k && touch /whole${top}/k/file &&
        ${bind(`/whole${top}/k`, `${top}/k`)} && ${bind(`/whole${top}`, `/again${top}`)} && umount /whole${top}`,
      `/again${top}/k`,
    ],
    'deep down': (top) => [tmpfs(top + '/f'.repeat(14)), top + '/f'.repeat(14)],
    'bound there afterwards': (top) => [
      `${tmpfs(`/elsewhere${top}/g`)} && ${bind(`/elsewhere${top}/g`, `${top}/g`)}`,
      `${top}/g`,
    ],
    'bound elsewhere afterwards': (top) => [
      `${tmpfs(`${top}/h`)} && ${bind(`${top}/h`, `/elsewhere${top}/h`)}`,
      `/elsewhere${top}/h`,
    ],
    'on a mount that was bound elsewhere': (top) => [tmpfs(`/elsewhere${top}/h/i`), `/elsewhere${top}/h/i`],
  };
  const teller = await probe('teller');
  for (const [way, arrange] of Object.entries(ways)) {
    const outcomes = [];
    for (const [script, folder] of ['/plain', '/vault'].map(arrange)) {
      await sh(script);
      outcomes.push(await teller.attempt(...reading(`${folder}/file`)));
      outcomes.push(await teller.attempt(['mkdir', `${folder}/new`, 0o755]));
    }
    t.strictSame(outcomes, ['ok', 'ok', 'EACCES', 'EACCES'], way);
  }

  const apart = await probe('teller', ['unshare', '--map-root-user', '--mount', PROBE]);
  t.strictSame(
    [await apart.attempt(...reading('/plain/a/file')), await apart.attempt(...reading('/vault/a/file'))],
    ['ok', 'EACCES'],
    'from a namespace',
  );
});

t.test('a mount that moves into a resource is closed to a task that has just used it', async (t) => {
  const { govern, probe } = await scene(t);
  await sh(`mkdir -p /vault/moved && ${tmpfs('/roaming/above/mount')} && ${tmpfs('/loose')} &&
    mount --make-private /loose && ${tmpfs('/loose/mount')}`);
  govern('teller', { site });
  const teller = await probe('teller');
  t.equal(await teller.attempt(['chdir', '/roaming/above/mount'], ...reading('file')), 'ok');
  await sh('mv /roaming/above /vault/renamed');
  t.equal(await teller.attempt(...reading('file')), 'EACCES', 'with a folder above it');

  t.equal(await teller.attempt(['chdir', '/loose/mount'], ...reading('file')), 'ok');
  await sh('mount --move /loose/mount /vault/moved');
  t.ok(await until('the move to count', async () => (await teller.attempt(...reading('file'))) === 'EACCES'));
});

t.test("one person's table coming and going does not lift another's", async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  await sh('mkdir -p /vault /plain && touch /vault/file /plain/file');
  govern('teller', { site });
  govern('manager', { site: { resources: { other: { paths: ['/plain'] } } } });
  const [teller, manager] = [await probe('teller'), await probe('manager')];
  const reads = async (user) => [
    await user.attempt(...reading('/plain/file')),
    await user.attempt(...reading('/vault/file')),
  ];
  t.strictSame([await reads(teller), await reads(manager)].flat(), ['ok', 'EACCES', 'EACCES', 'ok']);
  enforcer.remove(idsOf('manager').uid);
  t.strictSame([await reads(teller), await reads(manager)].flat(), ['ok', 'EACCES', 'ok', 'ok']);
});

t.test('a confined process whose rules are gone cannot open even what no rule names', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  await sh(tmpfs('/plain/orphans'));
  govern('teller', { site });
  const [free, confined] = [await probe('teller'), await probe('teller')];
  const family = enforcer.identify(confined.pid);
  enforcer.track(family, { confined: true });
  // Others of the family come and go, which must not lose count of those who stay.
  await confined.must(['run', '/usr/bin/true'], ['fork'], ['run', '/usr/bin/true']);
  const reads = async (user) => [
    await user.attempt(...reading('/etc/passwd')),
    await user.attempt(...reading('/plain/orphans/file')),
  ];
  t.strictSame(await reads(confined), ['ok', 'ok']);
  enforcer.untrack(family);
  t.strictSame([await reads(free), await reads(confined)].flat(), ['ok', 'ok', 'EACCES', 'EACCES']);
});
