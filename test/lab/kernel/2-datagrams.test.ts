import t from 'tap';
import { describeAction } from '../../../policy-schema/index.js';
import { asUser, hosts, sh, start, until } from '../../support/guest.js';
import { forbidden, leakedPackets } from './hosts.js';
import { AF, familyOf, last, O, SOCK, sockaddr, tcp } from './probe.js';
import { heard, scene } from './pulsek.js';

const INTRANET = { allow: 'connect', to: 'intranet' };
const WORKSTATION = '10.20.0.2';
const OTHER_HOST = '10.20.0.53';
const GROUP = '239.255.255.250';

const connected = (host) => [
  ['socket', familyOf(host), SOCK.dgram, 0],
  ['connect', last, ...sockaddr(host, 7)],
];

/** Reports arrive in order, so once a marker's has come, every earlier one has. */
async function reportsSoFar(probe) {
  await probe.attempt(...tcp(hosts.hr, 1));
  const marker = await until('the marker', () => heard.reports.find(({ action }) => action.port === 1));
  return heard.reports
    .splice(0)
    .filter((report) => report !== marker)
    .map(({ outcome, action }) => `${outcome}: ${describeAction(action)}`);
}

t.test('connecting a datagram socket is not reported or asked about, and its first datagram is', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [INTRANET, { ask: 'connect', to: hosts.internet }] });
  const teller = await probe('teller');
  const before = await leakedPackets();
  for (const host of [hosts.intranet, hosts.internet, forbidden[6], forbidden[4]])
    await teller.must(...connected(host));
  t.strictSame([await reportsSoFar(teller), heard.questions], [[], []]);

  await teller.must(...connected(forbidden[4]));
  t.equal(await teller.call('write', last, 'ping', 4), 'EPERM');
  t.strictSame(await reportsSoFar(teller), [`deny: connect to ${forbidden[4]}:7 over UDP`]);

  for (const yes of [false, true]) {
    heard.answer = (question) => question.answer(yes);
    await teller.must(...connected(hosts.internet));
    t.equal(await teller.call('write', last, 'ping', 4), yes ? 4 : 'EPERM');
    if (yes) t.equal(await teller.call('write', last, 'ping', 4), 4);
    t.equal(heard.questions.splice(0).length, 1, `one question, answered ${yes}`);
  }
  t.equal(await leakedPackets(), before);
});

t.test('sendfile does not pass a question that nobody has answered', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [INTRANET, { ask: 'connect', to: 'internet' }] });
  heard.answer = (question) => question.answer(false);
  const teller = await probe('teller');
  const before = await leakedPackets();
  const file = await teller.must(['open', '/etc/passwd', O.rdonly]);
  const sendfile = (host) => teller.attempt(...connected(host), ['sendfile', last, file, 0, 4]);
  t.strictSame([await sendfile(hosts.intranet), await sendfile(forbidden[4])], ['ok', 'EPERM']);
  t.equal(await leakedPackets(), before);
});

t.test('a service that no rule binds cannot be handed a socket to a forbidden peer', async (t) => {
  const { govern } = await scene(t);
  govern('teller', { token: [INTRANET] });
  const before = await leakedPackets();
  const script = `
import os, pwd, socket, sys
ours, theirs = socket.socketpair()
if os.fork() == 0:
    os.setuid(pwd.getpwnam('teller').pw_uid)
    datagrams = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    socket.send_fds(theirs, [b'.'], [datagrams.fileno()])
    datagrams.connect((sys.argv[1], 7))
    os._exit(0)
os.wait()
[handed] = socket.recv_fds(ours, 1, 1)[1]
for send in lambda: os.write(handed, b'ping'), lambda: os.sendfile(handed, os.open('/etc/passwd', 0), 0, 4):
    try: print(send())
    except PermissionError: print('refused')`;
  t.equal(await sh(['python3', '-c', script, hosts.intranet]), '4\n4');
  t.equal(await sh(['python3', '-c', script, forbidden[4]]), 'refused\nrefused');
  t.equal(await leakedPackets(), before);
});

/** Answers each request on port 1900 from a new port of each address that the request lists. */
const RESPONDER = `
import socket
requests = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
requests.bind(('', 1900))
requests.setsockopt(0, socket.IP_ADD_MEMBERSHIP, socket.inet_aton('${GROUP}') + socket.inet_aton('${hosts.intranet}'))
print('ready', flush=True)
while True:
    sources, asker = requests.recvfrom(100)
    for source in sources.decode().split():
        answer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        answer.bind((source, 0))
        answer.sendto(b'here', asker)`;

/** Prints who answered, up to the last of the sources. */
const ASKER = `
import socket, sys
to, *sources = sys.argv[1:]
asker = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
asker.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
asker.setsockopt(0, socket.IP_MULTICAST_IF, socket.inet_aton('${WORKSTATION}'))
asker.settimeout(30)
asker.sendto(' '.join(sources).encode(), (to, 1900))
while (source := asker.recvfrom(100)[1][0]) != sources[-1]: print(source)
print(source)`;

t.test('an answer that was asked for arrives, from a peer that the user may reach', async (t) => {
  const { govern } = await scene(t);
  govern('teller', { token: [{ allow: 'connect', to: ['intranet', GROUP], ports: 1900 }] });
  const responder = start(['ip', 'netns', 'exec', 'intranet', 'python3', '-c', RESPONDER]);
  t.teardown(() => responder.child.kill());
  await responder.expect(/ready/);
  const answering = async (user, to) =>
    (await sh(asUser(user, ['python3', '-c', ASKER, to, hosts.hr, OTHER_HOST, hosts.intranet]))).split('\n');

  t.strictSame(await answering('teller', hosts.intranet), [hosts.intranet], 'only the host that was asked');
  for (const to of ['10.20.255.255', GROUP]) {
    t.strictSame(await answering('teller', to), [OTHER_HOST, hosts.intranet], `any but the closed one, to ${to}`);
  }
  t.strictSame(await answering('visitor', GROUP), [hosts.hr, OTHER_HOST, hosts.intranet]);
});

t.test('a socket that has asked nothing hears nothing, even from a peer that it is connected to', async (t) => {
  const { govern, probe } = await scene(t);
  const teller = await probe('teller');
  const send = (port) =>
    sh([
      'ip',
      'netns',
      'exec',
      'intranet',
      'socat',
      '-u',
      'EXEC:echo',
      `UDP:${WORKSTATION}:${port},bind=${hosts.intranet}:7007`,
    ]);
  const bound = (port) => [
    ['socket', AF.inet, SOCK.dgram | SOCK.nonblock, 0],
    ['bind', last, ...sockaddr(WORKSTATION, port)],
  ];
  const connect = ['connect', last, ...sockaddr(hosts.intranet, 7007)];
  for (const [port, rule, steps, outcome] of [
    [7001, INTRANET, [], 'EAGAIN'],
    [7002, { ask: 'connect', to: 'intranet' }, [connect], 'EAGAIN'],
    [7003, INTRANET, [connect], 1],
  ]) {
    govern('teller', { token: [rule] });
    await teller.must(...bound(port), ...steps);
    await send(port);
    t.equal(await teller.call('read', last, Buffer.alloc(8), 8), outcome, `port ${port}`);
  }
});

t.test('a refused listen is reported with the address that was bound', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [INTRANET] });
  const teller = await probe('teller');
  for (const [address, source] of [
    ['127.0.0.1', '127.0.0.1'],
    ['::1', '::1'],
    ['0.0.0.0', 'any address'],
  ]) {
    const bind = ['bind', last, ...sockaddr(address, 8080)];
    t.equal(await teller.attempt(['socket', familyOf(address), SOCK.stream, 0], bind, ['listen', last, 1]), 'EPERM');
    await teller.must(['close', last]);
    t.strictSame(await reportsSoFar(teller), [`deny: accept connections from ${source} on port 8080 over TCP`]);
  }
});
