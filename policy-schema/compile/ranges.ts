import { contains, formatRange, kindOfPeer, parseRange, prefixOf, rangeOf, widthOf } from '../language/address.js';
import { embeddedRanges, judgedAddress } from '../language/networks.js';
import { ValueError } from '../language/problems.js';
import type { Range, SiteSettings } from '../rules.js';
import { type Hosts, placeholderAddress } from './hosts.js';

type Prefixes = Pick<SiteSettings, 'nat64'>;

/** The ranges that an address, a range or a host name stands for. */
export function rangesOf(entry: string, hosts: Hosts | undefined, prefixes: Prefixes): Range[] {
  if (kindOfPeer(entry) === 'range') return [judgedRange(parseRange(entry), prefixes)];
  const addresses = hosts ? (hosts.get(entry) ?? []) : [placeholderAddress(entry)];
  // A resolver answers with the unspecified address to block a name. Judged as loopback, that would grant something.
  return addresses
    .filter(({ value }) => value !== 0n)
    .map((address) => ({ ...rangeOf(judgedAddress(address, prefixes)), host: entry }));
}

/** An IPv6 address that embeds an IPv4 one is matched as IPv4, so a rule's range in such a form is converted too. */
function judgedRange(range: Range, prefixes: Prefixes): Range {
  if (range.length === widthOf(range)) return rangeOf(judgedAddress(range, prefixes));
  if (range.family === 4) return range;
  const embedding = embeddedRanges(prefixes).find(
    (each) => each.range.length <= range.length && contains(each.range, range),
  );
  if (!embedding) return range;
  const length = Math.min(range.length - embedding.offset, 32);
  if (length < 0 || (length === 0 && embedding.offset !== 96)) {
    const hint = 'addresses in it are judged as the IPv4 address that they carry; name those';
    throw new ValueError('bad-address', `"${formatRange(range)}" is a tunnel's range, which nothing would match`, hint);
  }
  // The range's last address, because its first may be the unspecified one, which is judged as loopback.
  const inside = range.value | (embedding.inverted ? 0n : (1n << BigInt(128 - range.length)) - 1n);
  return prefixOf(judgedAddress({ family: 6, value: inside }, prefixes), length);
}
