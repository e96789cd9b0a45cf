/** Addresses, ranges and host names as text. */
import { isIPv4, isIPv6 } from 'node:net';
import { quoted } from '../../common/index.js';
import type { Address, Range } from '../rules.js';
import { ValueError } from './problems.js';

const DOTTED_QUAD = /^(\d{1,3}\.){3}\d{1,3}$/;
const [DOT, ZERO] = [0x2e, 0x30];
const HOST_NAME = /^(?=.{1,253}$)([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?\.)+[a-z]([a-z0-9-]{0,61}[a-z0-9])?$/;

/** A star that is only part of a label, or is not the first, needs two whole labels after it. */
const PATTERN = /^(\*|(\*[\w-]+|[\w-]+\.\*)\.[\w-]+)\.[^*]+$/;

const MISTAKES: readonly (readonly [pattern: RegExp, hint: string])[] = [
  [/:\/\//, 'write only the host of a URL, and its port under "ports"'],
  [/^[^:]+:\d+$/, 'a port goes under "ports"'],
  [/^\d[\d.]*[*-]/, 'write a range with its prefix length, such as 10.20.0.0/16'],
];

export function widthOf({ family }: Pick<Address, 'family'>): number {
  return family === 4 ? 32 : 128;
}

export function rangeOf(address: Address): Range {
  return { family: address.family, value: address.value, length: widthOf(address) };
}

export function contains(range: Range, address: Address): boolean {
  return (
    range.family === address.family && (range.value ^ address.value) >> BigInt(widthOf(range) - range.length) === 0n
  );
}

/** The range of this length that holds the address. */
export function prefixOf(address: Address, length: number): Range {
  const spare = BigInt(widthOf(address) - length);
  return { family: address.family, value: (address.value >> spare) << spare, length };
}

/** Only the unambiguous spellings: no octal, no hexadecimal, no short forms such as 10.1. */
export function parseAddress(text: string): Address {
  if (isIPv4(text)) return { family: 4, value: BigInt(valueOfQuad(text)) };
  if (!isIPv6(text) || text.includes('%')) throw notAnAddress(text);
  const [head = [], tail = []] = shortestIPv6(text)
    .split('::')
    .map((half) => half.split(':'));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill(''), ...tail];
  return { family: 6, value: BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`) };
}

/** Parses character by character for speed, since a large policy consists mostly of IPv4 addresses. */
function valueOfQuad(text: string): number {
  let value = 0;
  let octet = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === DOT) value = value * 256 + octet;
    octet = code === DOT ? 0 : octet * 10 + code - ZERO;
  }
  return value * 256 + octet;
}

function notAnAddress(text: string): ValueError {
  if (DOTTED_QUAD.test(text)) {
    const octets = text.split('.').map(Number);
    if (octets.some((octet) => octet > 255))
      return new ValueError('bad-address', `${quoted(text)} has a part above 255`);
    const hint = `some programs read that as octal; if it is decimal, write ${octets.join('.')}`;
    return new ValueError('bad-address', `${quoted(text)} has a leading zero`, hint);
  }
  const [, hint = 'write one as 10.20.0.10 or fd00:20::10'] = MISTAKES.find(([pattern]) => pattern.test(text)) ?? [];
  return new ValueError('bad-address', `${quoted(text)} is not an address`, hint);
}

/** A CIDR block, or one address. */
export function parseRange(text: string): Range {
  const slash = text.indexOf('/');
  if (slash < 0) return rangeOf(parseAddress(text));
  if (text[slash + 1] === '/') throw notAnAddress(text);
  const address = parseAddress(text.slice(0, slash));
  const length = text.slice(slash + 1);
  if (!/^(0|[1-9]\d{0,2})$/.test(length) || Number(length) > widthOf(address)) {
    throw new ValueError('bad-address', `${quoted(text)} needs a prefix length from 0 to ${widthOf(address)}`);
  }
  const range = prefixOf(address, Number(length));
  if (range.value !== address.value) {
    const hint = `write ${formatRange(range)} for the network, or ${formatAddress(address)} for the one host`;
    throw new ValueError('bad-address', `${quoted(text)} has host bits set after its prefix`, hint);
  }
  return range;
}

export function formatAddress({ family, value }: Address): string {
  if (family === 4) return [24, 16, 8, 0].map((shift) => (Number(value) >>> shift) & 255).join('.');
  if (value >> 32n === 0xffffn) return `::ffff:${formatAddress({ family: 4, value: BigInt.asUintN(32, value) })}`;
  const digits = value.toString(16).padStart(32, '0');
  return shortestIPv6(digits.replace(/.{4}(?!$)/g, '$&:'));
}

export function formatRange(range: Range): string {
  return range.length === widthOf(range) ? formatAddress(range) : `${formatAddress(range)}/${range.length}`;
}

/** 10.20.0.10:443 or [2001:db8::10]:443. */
export function formatEndpoint(address: Address, port: number): string {
  return address.family === 4 ? `${formatAddress(address)}:${port}` : `[${formatAddress(address)}]:${port}`;
}

// The URL standard serialises an IPv6 host as RFC 5952 asks, and always in hexadecimal groups.
function shortestIPv6(text: string): string {
  return new URL(`http://[${text}]`).hostname.slice(1, -1);
}

/** A host name has a dot and the site's own names have none, so a misspelt zone is never taken for a host. */
export function kindOfPeer(text: string): 'range' | 'host' | 'pattern' | 'name' {
  if (text.includes('/') || /:|^\d+$|\.[\d*]*$|^[\d.]+-[\d.]+$/.test(text)) return 'range';
  if (!text.includes('.')) return 'name';
  return text.includes('*') ? 'pattern' : 'host';
}

/** Checks all that can be checked without the site. */
export function checkPeer(text: string): void {
  const kind = kindOfPeer(text);
  if (kind === 'range') parseRange(text);
  if (kind === 'host' && !HOST_NAME.test(text)) {
    const hint = 'write a name in full, such as files.bank.example, or a pattern such as "*.bank.example"';
    throw new ValueError('bad-address', `${quoted(text)} is not a host name`, hint);
  }
  if (kind === 'pattern' && !(PATTERN.test(text) && HOST_NAME.test(text.replace('*', 'x')))) {
    const hint = 'write one as "*.rates.example", "*-files.rates.example" or "api.*.rates.example"';
    throw new ValueError('bad-address', `${quoted(text)} is not a pattern, or would match names of other owners`, hint);
  }
}

/** For where only one host will do. `place` completes "cannot be in". */
export function refusePattern(text: string, place: string): void {
  if (kindOfPeer(text) !== 'pattern') return;
  const hint = 'a pattern has addresses only once someone looks a name up, so it can only be connected to';
  throw new ValueError('bad-address', `the pattern ${quoted(text)} cannot be in ${place}`, hint);
}
