import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { hosts, runAs, sh, until } from '../../support/guest.js';
import { AF, O, SOCK, sockaddr } from './probe.js';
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
