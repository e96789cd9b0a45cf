import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { hosts, runAs, sh, until } from '../../support/guest.js';
import { AF, O, reading, SOCK, sockaddr, udp } from './probe.js';
import { heard, idsOf, scene } from './pulsek.js';

t.test('having listed a folder gives no right to what is in it', async (t) => {
  const { govern, probe } = await scene(t);
  // Which remembered verdicts share a place depends on kernel addresses, so there are many folders.
  const folders = Array.from({ length: 24 }, (_, index) => `/srv/recent/${index}`);
  await sh(`mkdir -p ${folders.join(' ')} && touch ${folders.map((folder) => `${folder}/closed`).join(' ')}`);
  govern('teller', { token: [{ deny: 'read', paths: folders.map((folder) => `${folder}/closed`) }] });
  const teller = await probe('teller');
  const outcomes = new Set();
  for (const folder of folders) {
    outcomes.add(`folder ${await teller.attempt(['open', folder, O.rdonly])}`);
    outcomes.add(`file ${await teller.attempt(['open', folder, O.rdonly], ['open', `${folder}/closed`, O.rdonly])}`);
  }
  t.same([...outcomes], ['folder ok', 'file EACCES']);
});

t.test("a burst of first denials fails nobody's allowed calls", async (t) => {
  const { govern } = await scene(t);
  await sh('mkdir -p /srv/burst && echo open >/srv/burst/open && echo closed >/srv/burst/closed');
  govern('teller', { token: [{ deny: 'read', paths: '/srv/burst/closed' }] });
  const burst =
    'for _ in $(seq 40); do cat /srv/burst/closed 2>/dev/null || echo no & cat /srv/burst/open & done; wait';
  const { stdout, stderr } = await runAs('teller', ['bash', '-c', burst]);
  t.same(stdout.trim().split('\n').sort(), [...Array(40).fill('no'), ...Array(40).fill('open')]);
  t.equal(stderr, '');
});

t.test('an allow that is renewed from call to call still ends with the lease', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const { uid } = idsOf('teller');
  govern('teller', { token: [{ allow: 'connect', to: 'intranet' }] });
  const teller = await probe('teller');
  const socket = await teller.must(['socket', AF.inet, SOCK.dgram, 0]);
  const send = ['sendto', socket, 'x', 1, 0, ...sockaddr(hosts.intranet, 7)];
  const receive = ['read', socket, Buffer.alloc(1), 1];
  for (const when of ['at first', 'after a pause']) {
    t.strictSame(await teller.batch([send, receive]), [1, 1], `a reply comes ${when}`);
    await sleep(200);
  }
  enforcer.lease(uid, 2500);
  await teller.call(...send);
  await until('the lease to end', () => enforcer.leaseLeft(uid) === 0);
  t.equal(await teller.call(...send), 'EPERM');
});

t.test('an allow that is remembered during a rename does not outlast it', async (t) => {
  const { govern, probe } = await scene(t);
  const top = '/srv/race';
  await sh(`mkdir -p ${top}/draft && touch ${top}/draft/file && chown -R manager: ${top}`);
  govern('teller', { token: [{ deny: 'read', paths: `${top}/closed` }] });
  // The question holds the rename between its hook and the change of name.
  govern('manager', { token: [{ ask: 'write', paths: top }] });
  const [teller, manager] = [await probe('teller'), await probe('manager')];
  await teller.must(['chdir', `${top}/draft`], ['open', 'file', O.rdonly]);
  heard.answer = ({ answer }) => sleep(200).then(() => answer(true));
  const racing = teller.call('open_until', 'file', `${top}/closed`);
  t.equal(await manager.call('rename', `${top}/draft`, `${top}/closed`), 0);
  t.equal(await racing, 'EACCES');
});

t.test('a verdict that is kept on a directory holds only while the same files are beneath it', async (t) => {
  const { govern, probe } = await scene(t);
  const deep = '/d'.repeat(20);
  await sh(`set -e; mkdir -p /srv/kept/{closed,open/folder,open${deep},whole,part}; cd /srv/kept
    touch file open/{file,moved,folder/file,${deep}/file}
    mount -t tmpfs tmpfs whole; mkdir -p whole/{top,a/inner}; touch whole/{file,top/file,a/file,a/inner/file}
    for part in top a/inner; do mkdir -p closed/$part; mount --bind whole/$part closed/$part; done
    mount --bind whole part; umount whole`);
  t.teardown(() => sh('umount --lazy /srv/kept/{part,closed/top,closed/a/inner}'));
  govern('teller', { site: { resources: { vault: { paths: ['/srv/kept/closed'] } } } });
  const teller = await probe('teller');
  const reads = (...paths) => Promise.all(paths.map((path) => teller.attempt(...reading(`/srv/kept/${path}`))));

  t.strictSame(await reads('open/file', `open${deep}/file`, 'open', '.', 'closed'), ['ok', 'ok', 'ok', 'ok', 'EACCES']);
  t.strictSame(
    await reads('part/file', 'part/top/file', 'part/a/file', 'part/a/inner/file'),
    ['ok', 'EACCES', 'ok', 'EACCES'],
    'a part of a file system that an older mount shows has that name',
  );
  for (const [from, file] of [
    ['file', ''],
    ['open/moved', ''],
    ['open/folder', '/file'],
    ['open', '/file'],
  ]) {
    const descriptor = await teller.must(['open', `/srv/kept/${from}${file}`, O.rdonly]);
    const uses = [
      ['read', descriptor, 'x', 1],
      ['open', `/proc/self/fd/${descriptor}`, O.rdonly],
    ];
    const before = await teller.attempt(...uses);
    await sh(`mv /srv/kept/${from} /srv/kept/closed/`);
    t.strictSame([before, ...(await teller.batch(uses))], ['ok', 'EACCES', 'EACCES'], `root moves ${from} in`);
  }
});

t.test("a file's verdict that rests on a grant ends with the lease, though no table changes", async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const { uid } = idsOf('teller');
  govern('teller', { token: [{ allow: 'read', paths: 'hr-share' }] });
  const teller = await probe('teller');
  // The kernel gives the second file the memory of the first, which was in no resource.
  await teller.must(...reading('/etc/hostname'));
  const descriptor = await teller.must(['open', '/srv/hr/staff.txt', O.rdonly]);
  const uses = [['read', descriptor, 'x', 1], reading('/srv/hr/staff.txt')[0]];
  t.equal(await teller.attempt(...uses), 'ok');
  enforcer.lease(uid, 2500);
  await teller.batch(uses);
  await until('the lease to end', () => enforcer.leaseLeft(uid) === 0);
  t.strictSame(await teller.batch(uses), ['EACCES', 'EACCES']);
});

t.test('in a long list of ranges, an allow passes only to intervals with the same rules', async (t) => {
  const { govern, probe } = await scene(t);
  const address = (n, last) => `127.1.${n}.${last}`;
  const numbers = Array.from({ length: 250 }, (_, n) => n);
  govern('teller', {
    token: [
      { allow: 'connect', to: 'loopback' },
      { deny: 'connect', to: numbers.map((n) => address(n, 2)) },
    ],
  });
  const teller = await probe('teller');
  await teller.must(udp('127.0.0.1')[0]);
  const sends = numbers.flatMap((n) => [1, 2, 3].map((last) => udp(address(n, last))[1]));
  t.strictSame(
    await teller.batch(sends),
    numbers.flatMap(() => [4, 'EPERM', 4]),
  );
});
