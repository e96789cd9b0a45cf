// The system calls that stand for each event in the differential test.
//
// A check is one call with the action that it amounts to. Calls need not succeed: any result but the refusal's own errno
// shows that pulsek let it through.
import { CAPABILITIES, formatAddress, isBeneath } from '../../../policy-schema/index.js';
import { AF, familyOf, IPPROTO, last, MSG, O, SOCK, sockaddr } from './probe.js';
import { CAPABILITY_NAMES, FOLDERS, ON_DRIVE, PORTS } from './random.js';

const close = { step: ['close', last] };

export function socketCheck(family, type, number, protocol) {
  const step = ['socket', family, type | SOCK.nonblock, number];
  return { step, action: { event: 'socket', family, type, protocol }, refusal: 'EPERM', blocks: true };
}

function inetSocket(dice, family, protocol) {
  const [type, number] = {
    tcp: [SOCK.stream, dice.pick([0, IPPROTO.tcp])],
    udp: [SOCK.dgram, dice.pick([0, IPPROTO.udp])],
    icmp: [SOCK.dgram, family === AF.inet ? IPPROTO.icmp : IPPROTO.icmpv6],
    sctp: [dice.pick([SOCK.stream, SOCK.seqpacket]), IPPROTO.sctp],
    undefined: [SOCK.raw, IPPROTO.experimental],
  }[protocol];
  return socketCheck(family, type, number, protocol);
}

function connecting(world) {
  const [address, port] = [world.address(), world.pick(PORTS)];
  const protocol = world.pick(['tcp', 'tcp', 'tcp', 'udp', 'udp', 'udp', 'icmp', 'sctp', undefined]);
  const name = sockaddr(formatAddress(address), port);
  const flags = MSG.nosignal | (protocol === 'tcp' ? MSG.fastopen : 0);
  // Connecting a datagram socket is never refused.
  const step = world.pick([
    ...(protocol === 'udp' || protocol === 'icmp' ? [] : [['connect', last, ...name]]),
    ['sendto', last, 'ping', 4, flags, ...name],
    ['sendmsg', last, name[0], flags],
  ]);
  const check = { step, action: { event: 'connect', address, port, protocol }, refusal: 'EPERM', blocks: true };
  return [inetSocket(world, familyOf(formatAddress(address)), protocol), check, close];
}

function creatingSocket(world) {
  const kinds = [
    [AF.unix, world.pick([SOCK.stream, SOCK.dgram, SOCK.seqpacket]), 0],
    [AF.netlink, SOCK.raw, 0],
    [AF.packet, world.pick([SOCK.raw, SOCK.dgram]), 0],
    [AF.vsock, SOCK.stream, 0],
    [AF.inet, SOCK.raw, IPPROTO.icmp, 'icmp'],
    [AF.inet6, SOCK.raw, IPPROTO.udp, 'udp'],
    [AF.inet, SOCK.raw, IPPROTO.raw],
    [AF.inet6, SOCK.seqpacket, 0, 'sctp'],
  ];
  return [socketCheck(...world.pick(kinds)), close];
}

let made = 0;

function usingFile(world) {
  const folder = world.pick(FOLDERS);
  // A yes to writing a file also covers its attributes, so those are changed on a file that is never opened.
  const [file, unopened, fresh] = [`${folder}/f`, `${folder}/g`, `${folder}/new-${made++}`];
  const [event, path, step, blocks = true] = world.pick([
    ['read', file, ['open', file, O.rdonly]],
    ['read', file, ['open', file, O.rdonly]],
    ['read', folder, ['open', folder, O.rdonly]],
    // The file is not a program, so an exec that is let through ends in ENOEXEC.
    ['exec', file, ['execve', file]],
    ['exec', file, ['execve', file]],
    ['write', file, ['open', file, O.wronly]],
    [
      'write',
      unopened,
      world.pick([
        ['truncate', unopened, 8],
        ['utimes', unopened, 0],
      ]),
      false,
    ],
    [
      'write',
      fresh,
      world.pick([
        ['open', fresh, O.wronly | O.creat, 0o666],
        ['symlink', 'f', fresh],
      ]),
    ],
    ['write', fresh, ['mkdir', fresh, 0o777], false],
  ]);
  const action = { event, path, ...(isBeneath(path, ON_DRIVE) && { drive: {} }) };
  return [{ step, action, refusal: 'EACCES', blocks }, ...(step[0] === 'open' ? [close] : [])];
}

function usingCapability(world) {
  const name = world.pick(CAPABILITY_NAMES);
  const step = {
    sys_boot: ['reboot', 0],
    sys_chroot: ['chroot', '/'],
    sys_module: ['delete_module', 'no-such-module'],
    sys_pacct: ['acct', 0],
  }[name];
  return [
    { step, action: { event: 'capability', capability: CAPABILITIES.number(name) }, refusal: 'EPERM', blocks: false },
  ];
}

/** Calls that belong together. After a refusal the rest of them mean nothing. */
export function randomCalls(world) {
  return world.pick([
    connecting,
    connecting,
    connecting,
    usingFile,
    usingFile,
    usingFile,
    usingFile,
    world.pick([creatingSocket, usingCapability]),
  ])(world);
}
