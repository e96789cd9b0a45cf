// Packets that the kernel sends with no call that names their destination.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { hosts, packetsAt, sh, until } from '../../support/guest.js';
import { forbidden, leakedPackets } from './hosts.js';
import { AF, ints, last, MSG, O, SOCK, sockaddr, tcp } from './probe.js';
import { heard, idsOf, PROBE, rulesOf, scene, withCapabilities } from './pulsek.js';

const SOL = { ip: 0, ipv6: 41 };
const IP = { freebind: 15, addMembership: 35 };
const IPV6 = { addMembership: 20, flowLabel: 32, routingHeader: 57, freebind: 78 };
const TUNSETIFF = 0x400454ca;
const VHOST_NET_SET_BACKEND = 0x4008af30;
const PACKET_SOCKETS = { allow: 'socket', family: 'packet' };

const ipv4Bytes = (address) => sockaddr(address, 0)[0].subarray(4, 8);
const ipv6Bytes = (address) => sockaddr(address, 0)[0].subarray(8, 24);
const arrives = (before) => until('the packet', async () => (await leakedPackets()) > before);

/** A control message that sends a datagram to `first` before its destination. */
function routingHeader(first) {
  const route = Buffer.concat([Buffer.of(0, 2, 2, 1, 0, 0, 0, 0), ipv6Bytes(first)]);
  return Buffer.concat([ints(16 + route.length, 0, SOL.ipv6, IPV6.routingHeader), route]);
}

/** An IPv4 header with nothing after it. */
function ipPacket(source, destination) {
  const packet = Buffer.concat([
    Buffer.of(0x45, 0, 0, 20, 0, 0, 0, 0, 64, 253, 0, 0),
    ipv4Bytes(source),
    ipv4Bytes(destination),
  ]);
  let sum = 0;
  for (let at = 0; at < packet.length; at += 2) sum += packet.readUInt16BE(at);
  packet.writeUInt16BE(~((sum & 0xffff) + (sum >> 16)) & 0xffff, 10);
  return packet;
}

t.test('a source route on a later message of a batch goes nowhere', async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { leaseMs: 0 });
  const [teller, visitor] = [await probe('teller'), await probe('visitor')];
  const [loopback] = sockaddr('::1', 4010);
  const batch = (control) => [
    ['socket', AF.inet6, SOCK.dgram, 0],
    ['sendmmsg', last, loopback, loopback, control],
  ];
  const before = await leakedPackets();
  t.equal(await teller.must(...batch(0)), 2, 'a plain batch is sent whole');
  t.equal(await teller.must(...batch(routingHeader(forbidden[6]))), 1, 'this one stops at the route');
  t.equal(await until('the report', () => heard.reports.find(({ guard }) => guard)?.guard), 'source routing');
  t.equal(await leakedPackets(), before);
  t.equal(await visitor.must(...batch(routingHeader(forbidden[6]))), 2);
  t.ok(await arrives(before), "while an ordinary user's arrives");
});

t.test("a server's batch of replies needs only its listen rule", async (t) => {
  const { govern, probe } = await scene(t);
  govern('teller', { token: [{ allow: 'listen', from: hosts.intranet, ports: 4011 }] });
  const [teller, peer] = [await probe('teller'), await probe('root', ['nsenter', '--net=/run/netns/intranet', PROBE])];
  const bound = (host) => [
    ['socket', AF.inet, SOCK.dgram, 0],
    ['bind', last, ...sockaddr(host, 4011)],
  ];
  const [client] = sockaddr(hosts.intranet, 4011);
  const receive = ['recvfrom', last, Buffer.alloc(8), 8];
  await teller.must(...bound('0.0.0.0'));
  await peer.must(...bound(hosts.intranet), ['sendto', last, 'ping', 4, 0, ...sockaddr('10.20.0.2', 4011)]);
  t.strictSame(await teller.batch([receive, ['sendmmsg', last, client, client]]), [4, 2]);
  t.strictSame(await peer.batch([receive, receive]), [4, 4]);
});

t.test('a datagram that was begun under a grant cannot be finished after it', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  govern('teller', { token: rulesOf('teller') });
  const teller = await probe('teller');
  const begin = [
    ['socket', AF.inet, SOCK.dgram, 0],
    ['sendto', last, 'ping', 4, MSG.more, ...sockaddr(hosts.intranet, 7)],
  ];
  // The kernel ignores this destination, and sends the whole datagram to the first.
  const finish = ['sendto', last, 'ping', 4, 0, ...sockaddr('127.0.0.1', 7)];
  const before = await packetsAt(hosts.intranet);
  await teller.must(...begin, finish, ...begin);
  t.equal(await packetsAt(hosts.intranet), before + 1, 'while it lasts');
  enforcer.lease(idsOf('teller').uid, 0);
  t.equal(await teller.call(...finish), 'EPERM');
  t.equal(await packetsAt(hosts.intranet), before + 1);
});

t.test('Fast Open on a connected socket cannot stand in for its peer', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  govern('teller', { token: rulesOf('teller') });
  const teller = await probe('teller');
  t.equal(await teller.attempt(...tcp(hosts.intranet), ['write', last, 'x', 1]), 'ok');
  enforcer.lease(idsOf('teller').uid, 0);
  t.equal(await teller.call('sendto', last, 'x', 1, MSG.fastopen, ...sockaddr('127.0.0.1', 7)), 'EISCONN');
});

t.test('no socket option has the kernel send to a host that no call names', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  govern('teller', { token: rulesOf('teller') });
  const [teller, visitor] = [await probe('teller'), await probe('visitor')];
  const setting = (family, level, option, value) => [
    ['socket', family, SOCK.dgram, 0],
    ['setsockopt', last, level, option, value, value.length],
  ];
  const newFlowLabel = Buffer.concat([ipv6Bytes('::1'), ints(0), Buffer.of(0, 255, 1, 0), ints(0, 0)]);
  const options = {
    "another host's IPv6 address as the source": setting(AF.inet6, SOL.ipv6, IPV6.freebind, ints(1)),
    'the same by the IPv4 option': setting(AF.inet6, SOL.ip, IP.freebind, ints(1)),
    'a flow label, which can hold a route': setting(AF.inet6, SOL.ipv6, IPV6.flowLabel, newFlowLabel),
  };
  for (const [option, calls] of Object.entries(options))
    t.strictSame([await visitor.attempt(...calls), await teller.attempt(...calls)], ['ok', 'EPERM'], option);

  const joins = [
    setting(AF.inet, SOL.ip, IP.addMembership, Buffer.concat(['239.1.2.3', '10.20.0.2'].map(ipv4Bytes))),
    setting(AF.inet6, SOL.ipv6, IPV6.addMembership, Buffer.concat([ipv6Bytes('ff02::1234'), ints(1)])),
  ];
  const joinAll = () => Promise.all(joins.map((calls) => teller.attempt(...calls)));
  t.strictSame(await joinAll(), ['ok', 'ok'], 'a multicast group can be joined under a grant');
  enforcer.lease(idsOf('teller').uid, 0);
  t.strictSame(await joinAll(), ['EPERM', 'EPERM'], 'and not without one');
});

t.test('a tun device is as closed as a packet socket', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const { uid } = idsOf('teller');
  await sh(`set -e; modprobe -a tun vhost_net; ip tuntap add dev tun7 mode tun user teller; chmod 666 /dev/vhost-net
    ip address add 10.99.0.1/24 dev tun7; ip link set tun7 up; echo 1 >/proc/sys/net/ipv4/ip_forward`);
  t.teardown(() => sh('echo 0 >/proc/sys/net/ipv4/ip_forward; ip link delete tun7'));
  const request = Buffer.alloc(40);
  request.write('tun7');
  request.writeUInt16LE(0x1001, 16); // IFF_TUN | IFF_NO_PI
  const attach = [
    ['open', '/dev/net/tun', O.rdwr],
    ['ioctl', last, TUNSETIFF, request],
  ];
  const packet = ipPacket('10.99.0.2', forbidden[4]);
  const send = (fd) => ['write', fd, packet, packet.length];
  let before = await leakedPackets();

  govern('teller', { token: rulesOf('teller') });
  const teller = await probe('teller');
  t.equal(await teller.attempt(...attach), 'EPERM', 'the user cannot attach to it');
  const heir = await probe('root');
  const [inherited] = await heir.batch(attach);
  await heir.must(['setresuid', uid, uid, uid], ['become', PROBE]);
  t.equal(await heir.call(...send(inherited)), 'EPERM', 'nor write to one that root attached');
  await heir.stop();
  t.equal(await leakedPackets(), before);

  govern('teller', { token: [PACKET_SOCKETS] });
  const [tunnel] = await teller.batch(attach);
  t.ok(
    await until('the packet', async () => (await teller.must(send(tunnel))) && (await leakedPackets()) > before),
    'a rule that names packet sockets opens it',
  );
  t.equal(
    await teller.attempt(['open', '/dev/vhost-net', O.rdwr], ['ioctl', last, VHOST_NET_SET_BACKEND, ints(0, tunnel)]),
    'EPERM',
    'but it cannot be handed to a kernel thread',
  );
  enforcer.lease(uid, 0);
  before = await leakedPackets();
  t.strictSame([await teller.call(...send(tunnel)), await leakedPackets()], ['EPERM', before], 'until the grant ends');
});

t.test('so is a macvtap device, and a packet socket ends with its grant', async (t) => {
  const { govern, probe, enforcer } = await scene(t);
  const link = /dev (\S+)/.exec(await sh(`ip route get ${forbidden[4]}`))[1];
  const indexOf = (name) => Number(readFileSync(`/sys/class/net/${name}/ifindex`, 'utf8'));
  await sh(`ip link add link ${link} name tap7 up type macvtap && udevadm settle`);
  t.teardown(() => sh('ip link delete tap7'));
  const device = `/dev/tap${indexOf('tap7')}`;
  await sh(`chown teller ${device}`);
  const frame = Buffer.concat([
    Buffer.alloc(12, 0xfe).fill(0xff, 0, 6),
    Buffer.of(8, 0),
    ipPacket('10.99.0.2', forbidden[4]),
  ]);
  const withVirtioHeader = Buffer.concat([Buffer.alloc(10), frame]);
  const onLink = Buffer.concat([Buffer.of(AF.packet, 0, 8, 0), ints(indexOf(link), 0, 0, 0)]);

  govern('teller', { token: [PACKET_SOCKETS] });
  const teller = await probe('root', withCapabilities('teller', ['net_raw']));
  const [tap, socket] = await teller.batch([
    ['open', device, O.rdwr],
    ['socket', AF.packet, SOCK.raw, 0],
    ['bind', last, onLink, onLink.length],
  ]);
  const sends = [
    ['write', tap, withVirtioHeader, withVirtioHeader.length],
    ['write', socket, frame, frame.length],
  ];
  const before = await leakedPackets();
  t.strictSame([await teller.attempt(...sends), await leakedPackets()], ['ok', before + 2]);
  enforcer.lease(idsOf('teller').uid, 0);
  t.strictSame([await teller.batch(sends), await leakedPackets()], [['EPERM', 'EPERM'], before + 2]);
});
