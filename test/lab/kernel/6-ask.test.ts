import t from 'tap';
import { describeAction } from '../../../policy-schema/index.js';
import { hosts, sh, until } from '../../support/guest.js';
import { forbidden, leakedPackets } from './hosts.js';
import { AF, last, O, SOCK, sockaddr, tcp, udp } from './probe.js';
import { heard, idsOf, scene } from './pulsek.js';

const ASKED = '/srv/asked';
const token = [
  { allow: 'connect', to: 'intranet' },
  { ask: 'connect', to: 'internet' },
  { ask: ['read', 'write', 'exec'], paths: ASKED },
];
const nextQuestion = () => until('a question', () => heard.questions.shift());

t.test('a question does not wait while a shared directory is locked', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [{ ask: 'write', paths: '/tmp/asked' }] });
  const teller = await probe('teller');
  const create = ['open', '/tmp/asked', O.wronly | O.creat, 0o644];
  t.equal(await teller.attempt(create), 'EACCES');
  const question = await nextQuestion();
  t.notOk(question.blocking);
  question.answer(true);
  t.equal(await teller.attempt(create), 'ok', 'a yes lets the retry through');
});

t.test('a question holds its caller until it is answered, once for each action', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  t.ok(enforcer.blockingAsk);
  await sh(
    `install -d -m 777 ${ASKED} && install -m 777 /usr/bin/true ${ASKED} && install -m 666 /etc/hostname ${ASKED}`,
  );
  govern('teller', { token });
  const teller = await probe('teller');
  const actions = [
    [`connect to ${hosts.internet}:7 over TCP`, 'EPERM', [...tcp(hosts.internet), ['sendto', last, 'x', 1, 0x4000]]],
    [`connect to [${hosts.internet6}]:7 over UDP`, 'EPERM', udp(hosts.internet6)],
    [
      `read ${ASKED}/hostname`,
      'EACCES',
      [
        ['open', `${ASKED}/hostname`, O.rdonly],
        ['read', last, Buffer.alloc(1), 1],
      ],
    ],
    [
      `change ${ASKED}/new`,
      'EACCES',
      [
        ['open', `${ASKED}/new`, O.wronly | O.creat, 0o644],
        ['write', last, 'x', 1],
      ],
    ],
    [`run ${ASKED}/true`, 'EACCES', [['run', `${ASKED}/true`]]],
  ];
  for (const [words, errno, calls] of actions) {
    for (const yes of [false, true]) {
      const outcome = teller.attempt(...calls);
      const question = await nextQuestion();
      question.answer(yes);
      heard.answer = ({ answer }) => answer(false);
      const seen = [
        describeAction(question.action),
        question.blocking,
        await outcome,
        heard.questions.splice(0).length,
      ];
      heard.answer = undefined;
      t.strictSame(seen, [words, true, yes ? 'ok' : errno, 0], `${words}: ${yes ? 'yes' : 'no'}`);
    }
  }
});

t.test('while one question is open, nobody else waits and nothing slips through', async (t) => {
  const { govern, probe } = await scene(t);
  for (const user of ['teller', 'manager']) govern(user, { token });
  const [held, teller, manager] = [await probe('teller'), await probe('teller'), await probe('manager')];
  const before = await leakedPackets();
  const waiting = held.attempt(...udp(forbidden[4]));
  const question = await nextQuestion();

  // The guest has one processor, so these run the very program that is asleep in the question.
  t.strictSame([await teller.attempt(...udp(hosts.intranet)), await teller.attempt(...udp(hosts.hr))], ['ok', 'EPERM']);
  heard.answer = ({ answer }) => answer(false);
  const [create, send] = udp(forbidden[4]);
  const floods = await Promise.all([teller, manager].map((user) => user.batch([create, ...Array(500).fill(send)])));
  t.strictSame(
    floods.map((results) => results.filter((result) => result === 'EPERM').length),
    [500, 500],
    'a thousand more from two users',
  );
  question.answer(false);
  t.equal(await waiting, 'EPERM');
  t.equal(await leakedPackets(), before);
});

t.test('a yes cannot outlive the grant that it was asked under', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  govern('teller', { token });
  const waiting = (await probe('teller')).attempt(...udp(forbidden[4]));
  const question = await nextQuestion();
  enforcer.lease(idsOf('teller').uid, 0);
  question.answer(true);
  t.equal(await waiting, 'EPERM');
});

t.test('where the kernel cannot wait, the call is refused and a yes lets one retry through', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token });
  const teller = await probe('teller');
  const mkdir = (name) => teller.call('mkdir', `${ASKED}/${name}`, 0o755);
  t.equal(await mkdir('folder'), 'EACCES');
  const question = await nextQuestion();
  t.equal(question.blocking, false);
  question.answer(true);
  t.strictSame([await mkdir('another'), await mkdir('folder')], ['EACCES', 0]);
});

t.test('a yes lasts for its exchange, but not into the next grant', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const { uid } = idsOf('teller');
  govern('teller', { token });
  heard.answer = ({ answer }) => answer(true);
  const teller = await probe('teller');
  const socket = await teller.must(['socket', AF.inet, SOCK.dgram, 0]);
  async function questionsAfter(...leases) {
    for (const ms of leases) enforcer.lease(uid, ms);
    await teller.must(['sendto', socket, 'x', 1, 0, ...sockaddr(hosts.internet, 7)]);
    return heard.questions.splice(0).length;
  }
  t.strictSame([await questionsAfter(), await questionsAfter(600_000), await questionsAfter(0, 600_000)], [1, 0, 1]);
});

t.test('a question about attributes holds nobody up, since the file is locked meanwhile', async (t) => {
  const { govern, probe } = await scene(t);
  const file = `${ASKED}/attributes`;
  await sh(`install -o teller /etc/hostname ${file}`);
  govern('teller', { token });
  const [teller, root] = [await probe('teller'), await probe('root')];
  const changes = [
    ['chmod', file, 0o600],
    ['utimes', file, 0],
    ['truncate', file, 1],
    ['setxattr', file, 'user.note', 'x', 1],
  ];
  for (const change of changes) {
    const first = teller.call(...change);
    const question = await nextQuestion();
    const appended = await root.attempt(['open', file, O.wronly | O.append], ['write', last, 'x', 1]);
    question.answer(true);
    t.strictSame(
      [question.blocking, await first, appended, await teller.call(...change)],
      [false, 'EACCES', 'ok', 0],
      `${change[0]} is refused, root appends, and a yes lets the retry through`,
    );
  }
});

t.test('a yes to open a file serves no other file, and no later grant', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const { uid } = idsOf('teller');
  const folder = `${ASKED}/resource`;
  const site = { resources: { asked: { paths: [folder] } } };
  const grant = (verdict) => govern('teller', { site, token: [{ [verdict]: 'read', paths: 'asked' }] });
  const names = (stem) => Array.from({ length: 16 }, (_, index) => `${folder}/${stem}${index}`);
  const openAll = (stem) => teller.batch(names(stem).map((path) => ['open', path, O.rdonly]));
  const readAll = async (files) => [...new Set(await teller.batch(files.map((fd) => ['read', fd, 'x', 1])))];
  await sh(`mkdir ${folder} && touch ${names('old').join(' ')}`);
  grant('ask');
  heard.answer = ({ blocking, answer }) => answer(blocking);
  const teller = await probe('teller');

  const approved = await openAll('old');
  t.strictSame(await readAll(approved), [0], 'the open file is read with no second question');
  enforcer.lease(uid, 0);
  enforcer.lease(uid, 600_000);
  t.strictSame(await readAll(approved), ['EACCES'], 'but not under the next grant');

  // The kernel gives the memory of these files and their inodes to the next ones.
  await teller.must(...[...approved, ...(await openAll('old'))].map((fd) => ['close', fd]));
  await sh(`rm ${folder}/* && sleep 1 && touch ${names('new').join(' ')}`);
  grant('allow');
  const unasked = await openAll('new');
  grant('ask');
  t.strictSame(await readAll(unasked), ['EACCES'], 'new files inherit nothing');
});
