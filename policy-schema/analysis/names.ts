/**
 * Partitions all host names into groups, such that the same rules match every name in a group. Patterns that begin with
 * their star nest. One with a label before its star can cross the others, and each crossing is a group too.
 */
import {
  EXACT,
  isHostName,
  isInternal,
  keyOfName,
  keysCovering,
  matchesName,
  narrownessOf,
} from '../language/names.js';
import type { HostName, Rule, SiteSettings } from '../rules.js';
import type { Budget } from './budget.js';

export interface NameGroup<Item> {
  /** A name that stands for the group. */
  readonly name: string;
  /** The patterns that contain the group, from the widest, and then the group as a rule would write it. */
  readonly chain: readonly string[];
  /** Other names and patterns, which the same rules match in the same way. */
  readonly alike: string[];
  /** Each rule that matches, with the peer by which it does. */
  readonly rules: readonly { readonly item: Item; readonly peer: HostName }[];
}

/** No real name has this character, so a name with it matches only what every name of its pattern does. */
const ANY = '…';

export function nameGroups<Item extends { readonly side: string; readonly rule: Rule }>(
  items: readonly Item[],
  settings: SiteSettings,
  budget: Budget,
): NameGroup<Item>[] {
  const peersOf = ({ rule }: Item): HostName[] => ('peers' in rule ? rule.peers.filter(isHostName) : []);
  // What the administrator only denies is denied on both sides, so a long list of that needs no groups.
  const telling = new Set<string>(
    items.filter(({ side, rule }) => side !== 'admin' || rule.verdict !== 'deny').flatMap(peersOf),
  );
  if (telling.size === 0) return [];

  const written = [...new Set([...telling, ...crossings([...telling], settings, budget)])];
  const byKey = new Map<string, { item: Item; peer: HostName; number: number }[]>();
  for (const entry of written) for (const key of keysCovering(entry)) if (!byKey.has(key)) byKey.set(key, []);
  items.forEach((item, number) => {
    for (const peer of peersOf(item)) byKey.get(keyOfName(peer))?.push({ item, peer, number });
  });
  const entries = written.map((entry) => {
    const name = entry.replace('*', ANY);
    const candidates = keysCovering(name).flatMap((key) => byKey.get(key) ?? []);
    budget.spend(candidates.length);
    const matches = candidates.filter(({ peer }) => matchesName(peer, name));
    return { entry, name, matches: matches.sort((a, b) => narrownessOf(a.peer) - narrownessOf(b.peer)) };
  });

  const parents = new Set(
    entries.flatMap(({ entry, matches }) => matches.flatMap(({ peer }) => (peer === entry ? [] : (peer as string)))),
  );
  const groups = new Map<string, NameGroup<Item>>();
  for (const { entry, name, matches } of entries.filter((each) => each.matches.length > 0)) {
    const wider = [...new Set<string>(matches.map(({ peer }) => peer))].filter((peer) => peer !== entry);
    const effect = matches.map(({ peer, number }) => `${peer === entry ? '' : peer} ${number}`);
    const isPlain = !parents.has(entry) && wider.every((peer) => narrownessOf(peer) < narrownessOf(entry));
    const key = isPlain ? [isInternal(name, settings), narrownessOf(entry) === EXACT, ...effect].join() : entry;
    const known = groups.get(key);
    if (known) known.alike.push(entry);
    else groups.set(key, { name, chain: [...wider, entry], alike: [], rules: matches });
  }
  return [...groups.values()];
}

/** The internal domains, which may lie beneath a pattern, and what a pattern with a first label shares with the others. */
function crossings(entries: readonly string[], { dns }: SiteSettings, budget: Budget): string[] {
  const internal = (dns?.internal ?? []).flatMap((domain) => [domain, `*.${domain}`]);
  const patterns = [...entries, ...internal].filter((entry) => entry.includes('*'));
  const shared = patterns
    .filter((pattern) => !pattern.startsWith('*'))
    .flatMap((pattern) => {
      const [label = '', ending = ''] = pattern.split('*');
      budget.spend(patterns.length);
      return patterns
        .filter((other) => other.startsWith('*') && other.endsWith(ending))
        .flatMap((other) => [label + other, label + keyOfName(other).slice(1)]);
    });
  return [...internal, ...shared];
}
