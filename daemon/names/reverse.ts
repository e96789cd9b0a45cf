import { isIPv4 } from 'node:net';
import { type Address, parseAddress } from '../../policy-schema/index.js';

/** The address that a name in in-addr.arpa or ip6.arpa asks about, if it spells one whole. */
export function reversedAddress(name: string): Address | undefined {
  const labels = name.split('.').slice(0, -2).reverse();
  if (name.endsWith('.in-addr.arpa')) return isIPv4(labels.join('.')) ? parseAddress(labels.join('.')) : undefined;
  const isWhole = labels.length === 32 && labels.every((label) => /^[\da-f]$/.test(label));
  return isWhole ? { family: 6, value: BigInt(`0x${labels.join('')}`) } : undefined;
}
