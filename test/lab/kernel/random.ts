// Seeded random sites, rules and targets. They are drawn from small pools, so that rules meet and disagree often.
import { formatAddress, formatRange, isOpen, parseAddress, turningPoints } from '../../../policy-schema/index.js';

const WEEK = 7 * 1440;
const DAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'];
const ANCHORS =
  '10.20.0.50 10.20.9.9 8.8.8.8 8.8.4.4 127.0.0.1 172.31.255.255 240.0.0.1 fd00:20::10 2001:db8::10 2001:db8:0:1:8000::1 ::1'
    .split(' ')
    .map(parseAddress);
const ODDITIES =
  '0.0.0.0 0.1.2.3 :: 224.0.0.1 255.255.255.255 169.254.1.1 100.64.0.0 100.128.0.0 192.168.0.1 fe80::1 ff02::1 fec0::1'
    .split(' ')
    .map(parseAddress);
const NAT64 = '2001:db8:64::/96';
const PATTERNS = ['*.example', '*.a.example', 'x.a.example', 'x.*.a.example', '*.in.example'];
const NAMES = ['a.example', 'x.a.example', 'x.b.a.example', 'x.in.example', 'y.in.example', 'a.org'];

export const PORTS = [1024, 2000, 2001, 2002, 3000, 65535];
export const CAPABILITY_NAMES = ['sys_boot', 'sys_chroot', 'sys_module', 'sys_pacct'];

const beneath = (top, depth) => [
  top,
  ...(depth > 0 ? ['a', 'ab'].flatMap((name) => beneath(`${top}/${name}`, depth - 1)) : []),
];
export const HOME = '/home/random';
/** Each holds a file named `f`. One is the root of another file system. */
export const FOLDERS = [...beneath('/srv/random', 3), ...beneath(HOME, 1), `/srv/random/${'é'.repeat(100)}`];
export const MOUNTED = '/srv/random/ab/a';

/** This one is on a removable drive. */
export const ON_DRIVE = '/srv/random/a/ab';

export class Dice {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  }

  /** xorshift32. fast-check takes several times longer than the system calls do under emulation. */
  below(limit) {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 1) % limit;
  }

  oneIn = (count) => this.below(count) === 0;
  pick = (values) => values[this.below(values.length)];
  several = (most, make, least = 1) => Array.from({ length: least + this.below(most - least + 1) }, make);
  some = (values, most = 2) => [...new Set(this.several(most, () => this.pick(values)))];
}

export class World extends Dice {
  #ranges = [];

  /** `subjects` are the keys that limit a rule to a program or a process. */
  constructor(seed, subjects) {
    super(seed);
    this.subjects = subjects;
    const ranges = (most) => this.several(most, () => this.#range());
    this.site = {
      version: 1,
      organisation: 'random',
      serial: 1,
      timezone: this.pick(['UTC', 'Australia/Adelaide', 'America/St_Johns']),
      mode: this.oneIn(4) ? 'strict' : 'compatible',
      governed: {},
      zones: { intranet: ['10.20.0.0/16', ...ranges(1)], branch: [...ranges(3), this.pick(PATTERNS)] },
      resources: {
        one: { addresses: ranges(2), paths: this.some(FOLDERS) },
        two: { addresses: ranges(1), paths: [...this.some(FOLDERS), ...(this.oneIn(3) ? ['removable'] : [])] },
      },
      dns: { internal: ['in.example'] },
      nat64: this.oneIn(2) ? [NAT64] : [],
    };
  }

  #range(address = this.pick(ANCHORS)) {
    const length = this.pick(
      address.family === 4 ? [0, 1, 8, 12, 16, 24, 31, 32, 32] : [0, 3, 32, 63, 64, 65, 127, 128],
    );
    const spare = BigInt((address.family === 4 ? 32 : 128) - length);
    const range = { family: address.family, value: (address.value >> spare) << spare, length };
    this.#ranges.push({ ...range, size: 1n << spare });
    return formatRange(range);
  }

  /** Thousands of single hosts, which make the kernel's tree several levels deep. */
  crowd() {
    const hosts = Array.from({ length: 1500 }, () => ({
      family: 4,
      value: BigInt(0x08080000 + this.below(0x1000)),
      size: 1n,
    }));
    this.#ranges.push(...hosts.slice(0, 30));
    return ['allow', 'deny'].map((verdict, half) => ({
      [verdict]: ['connect', 'listen'],
      ...this.#peers(hosts.filter((_, at) => at % 2 === half).map(formatAddress)),
    }));
  }

  /** What a governed person has looked up. */
  lookUps = () => this.several(40, () => ({ name: this.pick(NAMES), address: this.address() }), 10);

  #peers = (peers) => ({ to: peers, from: peers });

  rules(most, now, verdicts = ['allow', 'allow', 'allow', 'allow', 'deny', 'deny', 'deny', 'ask']) {
    return this.several(
      most,
      () => {
        const [events, object] = this.#object();
        return {
          [this.pick(verdicts)]: events,
          ...object,
          ...(this.oneIn(3) && this.pick(this.subjects)),
          ...(this.oneIn(4) && { when: this.#when(now) }),
        };
      },
      most >> 1,
    );
  }

  #object() {
    const perhaps = (key, values) => this.oneIn(3) && { [key]: this.some(values) };
    const protocol = perhaps('protocol', ['tcp', 'udp', 'icmp', 'sctp']);
    const kind = this.below(12);
    if (kind === 0) return [['capability'], { names: this.some(CAPABILITY_NAMES) }];
    if (kind === 1)
      return [
        ['socket'],
        {
          ...protocol,
          ...perhaps('family', ['unix', 'inet', 'inet6', 'packet', 'vsock']),
          ...perhaps('type', ['stream', 'dgram', 'raw', 'seqpacket']),
        },
      ];
    if (kind < 7) {
      const path = () =>
        this.oneIn(4)
          ? this.pick(['/', '/srv', '~', '~/a', 'one', 'two', 'removable', 'removable'])
          : this.pick(FOLDERS) + (this.oneIn(5) ? '/f' : '');
      return [this.some(['read', 'write', 'exec'], 3), { paths: this.several(3, path) }];
    }
    const peer = () =>
      this.oneIn(2)
        ? this.pick(['anywhere', 'internet', 'intranet', 'loopback', 'branch', 'one', 'two'])
        : this.#range();
    const ports = perhaps('ports', [2000, 2001, 65535, '2000-2001', '0-1024', '2001-65535']);
    if (this.oneIn(4)) return [['connect'], { to: this.some(PATTERNS), ...ports, ...protocol }];
    return [this.some(['connect', 'listen'], 3), { ...this.#peers(this.several(3, peer)), ...ports, ...protocol }];
  }

  /** Open or closed at `now`, often only just, and sure to stay so for half an hour. */
  #when(now) {
    const clock = (minutes) =>
      [Math.floor(minutes / 60) % 24, minutes % 60].map((part) => String(part).padStart(2, '0')).join(':');
    const [before, length] = this.pick([
      [0, 60],
      [1, 1439],
      [1400, 1439],
      [60, 60],
      [-40, 600],
      [1440, 600],
      [700, 1000],
    ]);
    const opens = (now - before + WEEK) % WEEK;
    const days = [Math.floor(opens / 1440), ...this.several(1, () => this.below(7), 0)];
    const window = {
      days: days.reduce((mask, day) => mask | (1 << day), 0),
      start: opens % 1440,
      end: (opens % 1440) + length,
    };
    const soon = turningPoints([window]).filter((minute) => (minute - now + WEEK) % WEEK <= 30);
    if (soon.some((minute) => isOpen(window, minute) !== isOpen(window, now))) return this.#when(now);
    return { days: days.map((day) => DAYS[day]), hours: `${clock(window.start)}-${clock(window.end)}` };
  }

  /** An anchor, an oddity, or an address at the edge of a range, sometimes wrapped in IPv6. */
  address() {
    const { family, value, size } = this.pick(this.#ranges);
    const edge = {
      family,
      value: BigInt.asUintN(family === 4 ? 32 : 128, value + this.pick([-1n, 0n, size - 1n, size])),
    };
    const address = this.pick([edge, edge, this.pick(ANCHORS), this.pick(ANCHORS), this.pick(ODDITIES)]);
    if (address.family === 6 || !this.oneIn(3)) return address;
    const [prefix, bits] = this.pick([
      ['::ffff:0:0', address.value],
      ['64:ff9b::', address.value],
      [NAT64.split('/')[0], address.value],
      ['2002::1', address.value << 80n],
      ['2001:0:808:808::', address.value ^ 0xffffffffn],
    ]);
    return { family: 6, value: parseAddress(prefix).value | bits };
  }
}
