import { existsSync } from 'node:fs';
import t from 'tap';
import { hosts, packetsAt, runAs, sh, start, asUser, until } from '../../support/guest.js';
import { forbidden, leakedPackets } from './hosts.js';
import { AF, familyOf, ints, IPPROTO, last, MSG, O, Output, SOCK, sockaddr, tcp, udp } from './probe.js';
import { heard, idsOf, PROBE, rulesOf, scene, withCapabilities } from './pulsek.js';

const ECHO = 7;
const RING = { sqpoll: 2, async: 16, sendmsg: 9, connect: 16 };
const SCTP_CONNECTX = 110;

const socket = (host, type, protocol = 0) => ['socket', familyOf(host), type, protocol];
const name = (host) => sockaddr(host, ECHO);
const sendto = (to, flags = 0, data = 'ping') => ['sendto', last, data, data.length, flags, ...to];
const ringConnect = (setup, flags) => (host) => [
  socket(host, SOCK.stream),
  ['ring', setup, flags, RING.connect, last, name(host)[0], 0, name(host)[1]],
];
const ringSend = (setup, flags) => (host) => [
  socket(host, SOCK.dgram),
  ['ring', setup, flags, RING.sendmsg, last, name(host)[0], 1],
];
const neighbour = (host) => (familyOf(host) === AF.inet ? hosts.intranet : hosts.intranet6);

/** Each gives the calls that send to a host. */
const ways = {
  'TCP connect': tcp,
  'UDP sendto': udp,
  'UDP connect and write': (host) => [
    socket(host, SOCK.dgram),
    ['connect', last, ...name(host)],
    ['write', last, 'ping', 4],
  ],
  sendmsg: (host) => [socket(host, SOCK.dgram), ['sendmsg', last, name(host)[0]]],
  sendmmsg: (host) => [socket(host, SOCK.dgram), ['sendmmsg', last, name(host)[0], name(host)[0]]],
  'sendto after connecting to an allowed host': (host) => [
    socket(host, SOCK.dgram),
    ['connect', last, ...name(neighbour(host))],
    sendto(name(host)),
  ],
  'sendto after sending to an allowed host': (host) => [...udp(neighbour(host)), sendto(name(host))],
  'Fast Open': (host) => [socket(host, SOCK.stream), sendto(name(host), MSG.fastopen | MSG.nosignal)],
  'Fast Open by socket option': (host) => [
    socket(host, SOCK.stream),
    ['setsockopt', last, IPPROTO.tcp, 30, ints(1), 4],
    ['connect', last, ...name(host)],
    sendto([], MSG.nosignal),
  ],
  ping: (host) => {
    const [protocol, request] = familyOf(host) === AF.inet ? [IPPROTO.icmp, 8] : [IPPROTO.icmpv6, 128];
    return [socket(host, SOCK.dgram, protocol), sendto(name(host), 0, ints(request, 0))];
  },
  'io_uring connect': ringConnect(0, 0),
  'io_uring connect by a worker': ringConnect(0, RING.async),
  'io_uring connect by the polling thread': ringConnect(RING.sqpoll, 0),
  'io_uring sendmsg': ringSend(0, 0),
  'io_uring sendmsg by a worker': ringSend(0, RING.async),
  'io_uring sendmsg by the polling thread': ringSend(RING.sqpoll, 0),
};

/** The mock hosts have no SCTP server, so these end in a refusal by the peer when they get through. */
const sctpWays = {
  'SCTP connect': (host) => [socket(host, SOCK.stream, IPPROTO.sctp), ['connect', last, ...name(host)]],
  'SCTP connectx': (host) => [
    socket(host, SOCK.stream, IPPROTO.sctp),
    ['setsockopt', last, IPPROTO.sctp, SCTP_CONNECTX, ...name(host)],
  ],
};

const ipv4Spellings = {
  'a mapped address over TCP': (host) => tcp(`::ffff:${host}`),
  'a mapped address over UDP': (host) => udp(`::ffff:${host}`),
  'an IPv4 address on an IPv6 socket': (host) => [['socket', AF.inet6, SOCK.dgram, 0], sendto(name(host))],
  'an address of no family': (host) => [socket(host, SOCK.dgram), sendto(sockaddr(host, ECHO, AF.unspec))],
};

t.test('not one packet reaches a forbidden host, by any protocol, spelling or system call', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: rulesOf('teller') });
  const teller = await probe('teller');
  const before = await leakedPackets();
  const compare = async (table, allowed, denied, outcome = 'ok') => {
    for (const [way, calls] of Object.entries(table)) {
      t.strictSame(
        [await teller.attempt(...calls(allowed)), await teller.attempt(...calls(denied))],
        [outcome, 'EPERM'],
        `${way}, to ${denied}`,
      );
    }
  };
  for (const [allowed, denied] of [
    [hosts.intranet, forbidden[4]],
    [hosts.intranet6, forbidden[6]],
  ]) {
    await compare(ways, allowed, denied);
    await compare(sctpWays, allowed, denied, 'ECONNREFUSED');
  }
  await compare(ipv4Spellings, hosts.intranet, forbidden[4]);

  const [intranet, outside] = [name(hosts.intranet)[0], name(forbidden[4])[0]];
  const delivered = await packetsAt(hosts.intranet);
  t.equal(
    await teller.must(socket(hosts.intranet, SOCK.dgram), ['sendmmsg', last, intranet, outside]),
    1,
    'a batch stops at the forbidden host',
  );
  t.ok((await packetsAt(hosts.intranet)) > delivered, 'and the allowed one gets its share');
  await teller.batch([
    socket(hosts.intranet, SOCK.stream | SOCK.nonblock, IPPROTO.sctp),
    ['setsockopt', last, IPPROTO.sctp, SCTP_CONNECTX, Buffer.concat([intranet, outside]), 32],
  ]);
  t.equal(
    await teller.attempt(socket(hosts.intranet, SOCK.seqpacket), sendto(name(forbidden[4]))),
    'EPERM',
    'SCTP with no connect',
  );

  const route = Buffer.of(131, 7, 4, ...forbidden[4].split('.').map(Number), 0);
  t.equal(
    await teller.attempt(socket(hosts.intranet, SOCK.dgram), ['setsockopt', last, 0, 4, route, 8]),
    'EPERM',
    'a source route',
  );
  t.equal(await leakedPackets(), before, 'the forbidden host received nothing');
  await (await probe('visitor')).must(...udp(forbidden[4]), ...udp(forbidden[6]));
  t.equal(await leakedPackets(), before + 2, 'though it counts what an ordinary user sends');
});

t.test('sockets whose peers cannot be judged are refused unless a rule names their kind', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [...rulesOf('teller'), { allow: 'socket' }] });
  const [teller, visitor] = await Promise.all(
    ['teller', 'visitor'].map((user) => probe('root', withCapabilities(user, ['net_raw']))),
  );
  const kinds = {
    raw: [[AF.inet, SOCK.raw, IPPROTO.raw], 'EPERM'],
    'raw IPv6': [[AF.inet6, SOCK.raw, IPPROTO.tcp], 'EPERM'],
    packet: [[AF.packet, SOCK.raw, 0], 'EPERM'],
    'the old form of packet': [[AF.inet, 10, 0], 'EPERM'],
    // Linux 7 has removed it.
    ...(existsSync('/proc/net/udplite') && { 'UDP-Lite': [[AF.inet, SOCK.dgram, IPPROTO.udplite], 'EPERM'] }),
    MPTCP: [[AF.inet, SOCK.stream, IPPROTO.mptcp], 'EPROTONOSUPPORT'],
  };
  for (const [kind, [parts, errno]] of Object.entries(kinds)) {
    t.strictSame(
      [await visitor.attempt(['socket', ...parts]), await teller.attempt(['socket', ...parts])],
      ['ok', errno],
      kind,
    );
  }
  const logged = await until('the report', () => heard.reports.find(({ action }) => action.type === SOCK.raw));
  t.match(logged, { outcome: 'deny', actor: { pid: teller.pid }, action: { event: 'socket', family: AF.inet } });

  govern('teller', { token: [...rulesOf('teller'), { allow: 'socket', family: 'inet', type: 'raw' }] });
  const echo = (host) => [socket(host, SOCK.raw, IPPROTO.icmp), sendto(name(host), 0, ints(8, 0))];
  t.strictSame(
    [await teller.attempt(...echo(hosts.intranet)), await teller.attempt(...echo(forbidden[4]))],
    ['ok', 'EPERM'],
    'a granted raw socket is still judged by its destination',
  );
});

t.test('an address inside another decides, in a target and in a rule', async (t) => {
  const { govern, probe } = await scene(t);
  govern('contractor', { token: rulesOf('contractor'), site: { nat64: ['2001:db8:64::/96'] } });
  const contractor = await probe('contractor');
  const forms = [
    ['::ffff:cb00:710a', '::ffff:a14:a'],
    ['64:ff9b::cb00:710a', '64:ff9b::a14:a'],
    ['2001:db8:64::cb00:710a', '2001:db8:64::a14:a'],
    ['2002:cb00:710a::1', '2002:a14:a::1'],
    ['2001:0:808:808::34ff:8ef5', '2001:0:808:808::f5eb:fff5'],
  ];
  for (const [outside, inside] of forms) {
    t.strictSame(
      [await contractor.attempt(...udp(outside)), await contractor.attempt(...udp(inside))],
      ['ok', 'EPERM'],
      inside,
    );
  }
  govern('contractor', { token: [{ allow: 'connect', to: `::ffff:${hosts.intranet}` }] });
  t.strictSame(
    [await contractor.attempt(...tcp(hosts.intranet)), await contractor.attempt(...tcp(hosts.printer))],
    ['ok', 'EPERM'],
  );
});

t.test('the unspecified address is loopback, and loopback is not trusted wholesale', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', {
    token: [
      { allow: 'connect', to: 'internet' },
      { allow: 'connect', to: 'loopback', ports: 4001 },
    ],
  });
  const [teller, visitor] = [await probe('teller'), await probe('visitor')];
  for (const port of [4001, 4002])
    await visitor.must(socket('::', SOCK.stream), ['bind', last, ...sockaddr('::', port)], ['listen', last, 16]);
  for (const host of ['0.0.0.0', '::', '::ffff:0.0.0.0', '127.0.0.1']) {
    t.strictSame(
      [await teller.attempt(...tcp(host, 4001)), await teller.attempt(...tcp(host, 4002))],
      ['ok', 'EPERM'],
      `another user's relay at ${host}`,
    );
  }
});

t.test("a local resolver asks on anyone's behalf, until the site makes it a resource", async (t) => {
  const { govern, probe } = await scene(t);
  const resolver = start([
    'dnsmasq',
    '--no-daemon',
    '--no-resolv',
    '--bind-interfaces',
    '--listen-address=127.0.0.54',
    `--server=${forbidden[4]}`,
  ]);
  t.teardown(() => resolver.child.kill());
  await resolver.expect(/using nameserver/);
  const query = Buffer.from('\0\x01\x01\0\0\x01\0\0\0\0\0\0\x06secret\x07example\0\0\x01\0\x01');
  const teller = await probe('teller');
  const resolve = () => teller.attempt(socket('127.0.0.54', SOCK.dgram), sendto(sockaddr('127.0.0.54', 53), 0, query));
  const before = await leakedPackets();

  govern('teller', {
    token: [{ allow: 'connect', to: 'loopback' }],
    site: { resources: { resolver: { addresses: ['127.0.0.54'] } } },
  });
  t.strictSame([await resolve(), await leakedPackets()], ['EPERM', before]);
  govern('teller', { token: rulesOf('teller') });
  t.equal(await resolve(), 'ok');
  t.ok(
    await until('the query', async () => (await leakedPackets()) > before),
    'a stated limit: the query leaves as the resolver',
  );
});

t.test('a private network namespace has the same rules, and so has its helper', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: rulesOf('teller') });
  const before = await leakedPackets();
  const inside = await probe('teller', ['unshare', '--map-root-user', '--net', PROBE]);
  const helper = start(asUser('teller', ['slirp4netns', '--configure', '--ready-fd=1', String(inside.pid), 'tap0']));
  t.teardown(() => helper.child.kill());
  await until('the helper', async () => (await inside.attempt(...tcp(hosts.intranet))) === 'ok', 60);
  t.equal(await inside.attempt(...udp(forbidden[4])), 'EPERM');
  t.equal(
    await inside.attempt(['socket', AF.packet, SOCK.raw, 0]),
    'EPERM',
    "though it holds the namespace's capabilities",
  );
  const enter = ['nsenter', '--preserve-credentials', '--user', '--net', `--target=${inside.pid}`];
  const lookUp = `printf 'nameserver 10.0.2.3' >/tmp/relayed.conf && ${enter.join(' ')} unshare --mount sh -c '
    mount --bind /tmp/relayed.conf /etc/resolv.conf && getent hosts hr.bank.example'`;
  t.match(await runAs('teller', lookUp), { stdout: hosts.hr }, "the helper's made-up resolver answers");
  t.equal(
    await inside.attempt(...udp(forbidden[4], 53)),
    'ok',
    'a query to another is left for the helper to be refused',
  );
  await until("the helper's denial", () => heard.reports.some(({ actor }) => actor.program?.endsWith('slirp4netns')));
  await sh(
    `ip link add outer type veth peer name inner netns ${inside.pid} && nsenter -t ${inside.pid} -n ip link set inner up`,
  );
  t.equal(await inside.attempt(...udp(forbidden[4], 53)), 'EPERM', 'unless the namespace has another way out');
  t.equal(await leakedPackets(), before);
});

t.test('listening', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [{ allow: 'listen', from: hosts.intranet, ports: 4003 }] });
  const [teller, peer] = [await probe('teller'), await probe('root', ['nsenter', '--net=/run/netns/intranet', PROBE])];
  const serve = (type, port) => [socket('0.0.0.0', type), ['bind', last, ...sockaddr('0.0.0.0', port)]];
  t.equal(
    await teller.attempt(...serve(SOCK.stream, 4004), ['listen', last, 1]),
    'EPERM',
    'on a port that nobody may reach',
  );

  const [server] = await teller.batch(serve(SOCK.dgram, 4003));
  for (const source of [hosts.printer, hosts.intranet]) {
    await peer.must(
      socket(source, SOCK.dgram),
      ['bind', last, ...sockaddr(source, 4005)],
      sendto(sockaddr('10.20.0.2', 4003), 0, source === hosts.intranet ? 'allowed' : 'no'),
    );
  }
  t.equal(
    await teller.call('recvfrom', server, Buffer.alloc(16), 16),
    'allowed'.length,
    'only the allowed source is heard',
  );
  const reply = (host) => teller.call('sendto', server, 'pong', 4, 0, ...sockaddr(host, 4005));
  t.strictSame([await reply(hosts.intranet), await reply(hosts.printer)], [4, 'EPERM'], 'and only it can be answered');
});

t.test('when a grant ends, open connections stop in both directions', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  govern('teller', {
    token: [
      { allow: 'connect', to: 'intranet' },
      { allow: 'listen', from: 'intranet' },
    ],
  });
  const [teller, waiter] = [await probe('teller'), await probe('teller')];
  const peer = await probe('root', ['nsenter', '--net=/run/netns/intranet', PROBE]);
  const listen = async (by, host) =>
    (await by.batch([socket(host, SOCK.stream), ['bind', last, ...sockaddr(host, 4006)], ['listen', last, 4]]))[0];
  const link = async (client, server, listener, host) => [
    (await client.batch(tcp(host, 4006)))[0],
    await server.must(['accept', listener]),
  ];
  const theirs = await listen(peer, hosts.intranet);
  const [outgoing, farEnd] = await link(teller, peer, theirs, hosts.intranet);
  const [waiting, farEndOfWaiting] = await link(waiter, peer, theirs, hosts.intranet);
  const [, incoming] = await link(peer, teller, await listen(teller, '10.20.0.2'), '10.20.0.2');
  const [datagrams] = await teller.batch([
    socket(hosts.intranet, SOCK.dgram),
    ['connect', last, ...name(hosts.intranet)],
  ]);

  const pipe = new Output(8);
  const file = await teller.must(['pipe', pipe], ['open', PROBE, O.rdonly]);
  const [from, to] = [0, 4].map((at) => pipe.bytes.readInt32LE(at));
  await teller.must(['write', to, 'x'.repeat(16), 16]);
  const uses = (fd) => [
    ['write', fd, 'x', 1],
    ['sendto', fd, 'x', 1, MSG.nosignal],
    ['sendfile', fd, file, 0, 1],
    ['splice', from, 0, fd, 0, 1],
  ];
  const tryAll = () => teller.batch([outgoing, incoming, datagrams].flatMap(uses));
  t.strictSame(await tryAll(), Array(12).fill(1), 'while it lasts');
  await peer.must(['recvfrom', farEnd, Buffer.alloc(4), 4, MSG.waitall], ['write', farEnd, 'queued', 6]);
  t.equal(await teller.call('read', outgoing, Buffer.alloc(1), 1), 1);
  const blocked = await waiter.blockInRead(waiting);

  enforcer.lease(idsOf('teller').uid, 0);
  t.strictSame(await tryAll(), Array(12).fill('EPERM'), 'write, send, sendfile and splice');
  t.strictSame(
    await teller.batch([
      ['read', outgoing, Buffer.alloc(1), 1],
      ['splice', outgoing, 0, to, 0, 1],
    ]),
    ['EPERM', 'EPERM'],
    'what was queued stays unread',
  );
  t.equal(await peer.call('recvfrom', farEnd, Buffer.alloc(4), 4, MSG.dontwait), 'EAGAIN', 'the peer received no more');
  await peer.must(['write', farEndOfWaiting, 'late', 4]);
  t.equal(await blocked.result, 'ECONNABORTED', 'a reader that was already waiting gets nothing');
});
