/** What the language says about special addresses and sockets. pulsek's tables are built from the same lists. */
import type { Address, Protocol, Range, SocketRule, SiteSettings } from '../rules.js';
import { contains, parseAddress, parseRange } from './address.js';
import { FAMILIES, SOCKET_TYPES } from './vocabulary.js';

/** An IPv6 range whose addresses carry an IPv4 address, and are judged as that address. */
export interface Embedding {
  readonly range: Range;
  /** How many bits come before the IPv4 address, counted from the most significant. */
  readonly offset: number;
  readonly inverted: boolean;
}

const STANDARD_EMBEDDINGS: readonly Embedding[] = [
  { range: parseRange('::ffff:0:0/96'), offset: 96, inverted: false }, // IPv4-mapped
  { range: parseRange('64:ff9b::/96'), offset: 96, inverted: false }, // NAT64
  { range: parseRange('2002::/16'), offset: 16, inverted: false }, // 6to4
  { range: parseRange('2001::/32'), offset: 96, inverted: true }, // Teredo's client address
];

const LOCALHOST = { 4: parseAddress('127.0.0.1'), 6: parseAddress('::1') };

export const LOOPBACK: readonly Range[] = ['127.0.0.0/8', '::1'].map(parseRange);

/** What no name of a remote host can mean. */
export const NO_HOST: readonly Range[] = [
  ...LOOPBACK,
  ...['0.0.0.0/8', '::'].map(parseRange),
  ...['169.254.0.0/16', 'fe80::/10'].map(parseRange),
  ...['224.0.0.0/4', '255.255.255.255', 'ff00::/8'].map(parseRange),
];

/** Never `internet`, whatever the site. Its `intranet` zone is not `internet` either. */
export const NEVER_INTERNET: readonly Range[] = [
  ...NO_HOST,
  ...['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', '100.64.0.0/10', 'fc00::/7'].map(parseRange),
];

/** A checked site has no prefix inside a standard one, so at most one of these holds an address. */
export function embeddedRanges({ nat64 }: Pick<SiteSettings, 'nat64'>): Embedding[] {
  return [...STANDARD_EMBEDDINGS, ...nat64.map((range) => ({ range, offset: 96, inverted: false }))];
}

/** The address that rules are matched against: an embedded IPv4 address is extracted, and 0.0.0.0 or :: is loopback. */
export function judgedAddress(address: Address, settings: Pick<SiteSettings, 'nat64'>): Address {
  const embedding = address.family === 6 && embeddedRanges(settings).find(({ range }) => contains(range, address));
  if (!embedding) return address.value === 0n ? LOCALHOST[address.family] : address;
  const bits = address.value >> BigInt(96 - embedding.offset);
  return judgedAddress({ family: 4, value: BigInt.asUintN(32, embedding.inverted ? ~bits : bits) }, settings);
}

/** For an address that `judgedAddress` gave. */
export function isInternet(address: Address, { intranet }: Pick<SiteSettings, 'intranet'>): boolean {
  const holds = (range: Range): boolean => contains(range, address);
  return !NEVER_INTERNET.some(holds) && !intranet.some(holds);
}

interface Socket {
  readonly family: number;
  readonly type: number;
  /** With protocol 0 already replaced by the type's default. */
  readonly protocol?: Protocol;
}

const INET_FAMILIES = ['inet', 'inet6'].map((name) => FAMILIES.number(name));
const LOCAL_FAMILIES = ['unix', 'netlink', 'alg'].map((name) => FAMILIES.number(name));
const JUDGED_PAIRS = ['stream tcp', 'dgram udp', 'dgram icmp', 'stream sctp', 'seqpacket sctp'];

/**
 * Whether a socket could reach a network without pulsek checking its peers, as a raw socket can. Like a resource, such
 * a socket is denied unless a rule names it.
 */
export function isOpaqueSocket({ family, type, protocol }: Socket): boolean {
  if (!INET_FAMILIES.includes(family)) return !LOCAL_FAMILIES.includes(family);
  return !JUDGED_PAIRS.includes(`${SOCKET_TYPES.name(type)} ${protocol}`);
}

/** Whether a rule that matches an opaque socket is specific enough to open it. */
export function namesOpaqueSocket(rule: SocketRule, { family }: Pick<Socket, 'family'>): boolean {
  return (INET_FAMILIES.includes(family) ? rule.types : rule.families) !== undefined;
}
