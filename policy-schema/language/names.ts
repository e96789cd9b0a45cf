/** Host names and patterns, as rules hold those that apply to what a person looks up. */
import type { Address, HostName, Peer, SiteSettings } from '../rules.js';
import { contains, parseAddress, parseRange, widthOf } from './address.js';
import { isInternet, NO_HOST } from './networks.js';

/** Longer than any name, so that a name is narrower than every pattern. */
export const EXACT = 256;
/** RFC 7600's dummy address and one from RFC 6666's discard prefix: on the internet, and no real host's. */
export const SOMEWHERE_OUTSIDE = [parseAddress('192.0.0.8'), parseAddress('100::1')] as const;
/** See `placeholderAddress`. */
export const PLACEHOLDERS = parseRange('febf:ffff::/32');
const SOMEWHERE_PRIVATE = parseAddress('fdff:ffff::1');

export function isHostName(peer: Peer): peer is HostName {
  return typeof peer === 'string' && peer.includes('.');
}

/** A pattern's star stands for one or more characters, dots included. */
export function matchesName(peer: string, name: string): boolean {
  const star = peer.indexOf('*');
  if (star < 0) return peer === name;
  return name.length >= peer.length && name.startsWith(peer.slice(0, star)) && name.endsWith(peer.slice(star + 1));
}

/** A longer pattern is narrower. */
export function narrownessOf(peer: string): number {
  return peer.includes('*') ? peer.length : EXACT;
}

/** For an index of many names and patterns. One that matches a name has a key among that name's `keysCovering`. */
export function keyOfName(peer: string): string {
  const star = peer.indexOf('*');
  return star < 0 ? peer : peer.slice(peer.indexOf('.', star));
}

export function keysCovering(name: string): string[] {
  const keys = [name];
  for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) keys.push(name.slice(dot));
  return keys;
}

export function isInternal(name: string, { dns }: Pick<SiteSettings, 'dns'>): boolean {
  return dns?.internal.some((domain) => name === domain || name.endsWith(`.${domain}`)) ?? false;
}

/** Whether an answer that gives this address for the name is believed. It is an address that `judgedAddress` gave. */
export function mayMean(name: string, address: Address, settings: SiteSettings): boolean {
  // Judged with no network, a name that pulsed looks up itself has a link-local placeholder.
  if (address.host === name && contains(PLACEHOLDERS, address)) return true;
  return isInternal(name, settings)
    ? !NO_HOST.some((range) => contains(range, address))
    : isInternet(address, settings);
}

/** Where a name is taken to be until it is looked up: an internal one in the intranet, and any other on the internet. */
export function assumedAddress(name: string, settings: SiteSettings): Address {
  if (!isInternal(name, settings)) return SOMEWHERE_OUTSIDE[0];
  const lastOf = settings.intranet
    .filter((range) => range.length < widthOf(range))
    .map(({ family, value, length }) => ({ family, value: value + (1n << BigInt(widthOf({ family }) - length)) - 1n }));
  const isOpen = (address: Address): boolean =>
    !settings.resources.some(({ ranges }) => ranges.some((range) => contains(range, address)));
  return lastOf.find(isOpen) ?? SOMEWHERE_PRIVATE;
}
