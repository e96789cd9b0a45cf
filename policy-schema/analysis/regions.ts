/**
 * Partitions all addresses or paths into regions, such that the same rule entries and resources contain every target in
 * a region. Deciding one target then decides them all. Ranges and paths nest, so there are no more regions than
 * entries.
 */
import { contains, widthOf } from '../language/address.js';
import { isHostName, isInternal, mayMean } from '../language/names.js';
import { embeddedRanges, NEVER_INTERNET } from '../language/networks.js';
import { isBeneath } from '../language/values.js';
import { CAPABILITIES, FAMILIES, type Numbering } from '../language/vocabulary.js';
import type {
  Action,
  EventName,
  FileEvent,
  NetworkEvent,
  Peer,
  Range,
  Resource,
  Rule,
  SiteSettings,
} from '../rules.js';
import type { Budget } from './budget.js';
import { type NameGroup, nameGroups } from './names.js';

/** Which of the lists being compared a rule is in. */
export type Side = 'admin' | 'before' | 'after';

/** A rule as it applies to one region. `rule` is `whole` reduced to one entry, and decides there as `whole` would. */
export interface RuleItem {
  readonly side: Side;
  readonly whole: Rule;
  readonly rule: Rule;
  /** Set when it applies here only if this host name resolves to the region. */
  readonly host?: string;
}

export interface Region {
  /** Its port, protocol and socket type are still to be chosen. */
  readonly action: Action;
  /** What contains it, from the widest: peers, paths, or the number of a family or a capability. */
  readonly chain: readonly (Peer | string | number)[];
  /** Other names that could stand at the end of the chain. */
  readonly alike?: readonly string[];
  readonly items: readonly RuleItem[];
  /** The item that names this region itself, if just one does. The others name something wider. */
  readonly innermost?: RuleItem;
  /** With only the resources and intranet ranges that contain it. */
  readonly settings: SiteSettings;
}

/** One mention of a range or a path. */
interface Mention<Entry> {
  readonly entry: Entry;
  readonly item?: RuleItem;
  readonly resource?: Resource;
  readonly role?: 'intranet' | 'boundary' | 'unreachable';
}

export function regionsOf(
  event: EventName,
  items: readonly RuleItem[],
  settings: SiteSettings,
  budget: Budget,
): Iterable<Region> {
  switch (event) {
    case 'connect':
      return withNames(networkRegions(event, items, settings, budget), nameGroups(items, settings, budget));
    case 'listen':
      return networkRegions(event, items, settings, budget);
    case 'read':
    case 'write':
    case 'exec':
      return fileRegions(event, items, settings, budget);
    case 'socket':
      return numbersIn(FAMILIES).map((family) => ({
        action: { event, family, type: 0 },
        chain: ['any', family],
        items: items.filter(({ rule }) => rule.event === 'socket' && (rule.families?.includes(family) ?? true)),
        settings,
      }));
    case 'capability':
      return numbersIn(CAPABILITIES).map((capability) => ({
        action: { event, capability },
        chain: ['any', capability],
        items: items.filter(({ rule }) => 'capabilities' in rule && rule.capabilities.includes(capability)),
        settings,
      }));
  }
}

/** Stands for the families and capabilities that the language has no name for. */
export const UNNAMED = 63;

function numbersIn(numbering: Numbering): number[] {
  return [UNNAMED, ...numbering.names.map((name) => numbering.number(name))];
}

function* fileRegions(
  event: FileEvent,
  items: readonly RuleItem[],
  settings: SiteSettings,
  budget: Budget,
): Generator<Region> {
  const mentions: Mention<string>[] = [{ entry: '/' }];
  for (const item of items) {
    const paths = 'paths' in item.rule ? item.rule.paths : [];
    for (const entry of paths)
      mentions.push({ entry, item: paths.length > 1 ? narrowed(item, { paths: [entry] }) : item });
  }
  for (const { name, paths } of settings.resources) {
    for (const entry of paths) mentions.push({ entry, resource: { name, ranges: [], paths: [entry] } });
  }
  // With the separator as the lowest character, everything beneath a directory sorts straight after it.
  const keyed = mentions.map((mention) => ({ mention, key: mention.entry.replaceAll('/', '\0') }));
  const sorted = keyed.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key))).map(({ mention }) => mention);
  for (const nested of nest(sorted, (outer, inner) => isBeneath(inner, outer), budget)) {
    yield region({ event, path: nested.entry }, [], [], nested, settings);
  }
}

/** Adds a region for each group of names, where such a name is assumed to be: see `assumedAddress`. */
function* withNames(regions: Iterable<Region>, groups: readonly NameGroup<RuleItem>[]): Generator<Region> {
  let [outside, intranet, elsewhere]: (Region | undefined)[] = [];
  for (const region of regions) {
    yield region;
    const { action, chain, settings } = region;
    if (groups.length === 0 || settings.resources.length > 0 || !('address' in action) || action.address.host) continue;
    if (chain[1] === 'internet') outside ??= region;
    else if (settings.intranet.length > 0) intranet ??= region;
    else if (mayMean(settings.dns?.internal[0] ?? '', action.address, settings)) elsewhere ??= region;
  }
  for (const group of groups) {
    const inside = intranet ?? elsewhere;
    const place = inside && isInternal(group.name, inside.settings) ? inside : outside;
    if (place) yield withName(place, group);
  }
}

/** The part of a region of addresses that is reached by looking up a name of the group. */
export function withName(region: Region, { name, chain, alike, rules }: NameGroup<RuleItem>): Region {
  if (!('address' in region.action)) return region;
  const address = { ...region.action.address, host: chain.at(-1) };
  return {
    action: { ...region.action, address, names: [name] },
    chain: [...region.chain, ...chain],
    alike,
    items: [...region.items, ...rules.map(({ item, peer }) => narrowed(item, { peers: [peer] }))],
    settings: region.settings,
  };
}

/** The regions of addresses alone. */
export function* networkRegions(
  event: NetworkEvent,
  items: readonly RuleItem[],
  settings: SiteSettings,
  budget: Budget,
): Generator<Region> {
  const everything = (length: (family: 4 | 6) => number): Range[] =>
    ([4, 6] as const).map((family) => ({ family, value: 0n, length: length(family) }));
  const judgedAsOthers = [
    ...embeddedRanges(settings).map(({ range }) => range),
    ...everything((family) => widthOf({ family })),
  ];
  const mentions: Mention<Range>[] = [
    ...[...everything(() => 0), ...NEVER_INTERNET].map((entry) => ({ entry, role: 'boundary' as const })),
    ...judgedAsOthers.map((entry) => ({ entry, role: 'unreachable' as const })),
    ...settings.intranet.map((entry) => ({ entry, role: 'intranet' as const })),
    ...settings.resources.flatMap(({ name, ranges }) =>
      ranges.map((entry) => ({ entry, resource: { name, ranges: [entry], paths: [] } })),
    ),
  ];
  const wide = { anywhere: [] as RuleItem[], internet: [] as RuleItem[] };
  for (const whole of items) {
    const peers = 'peers' in whole.rule ? whole.rule.peers : [];
    for (const entry of peers) {
      if (isHostName(entry)) continue;
      const item = peers.length > 1 ? narrowed(whole, { peers: [entry] }) : whole;
      if (typeof entry === 'string') wide[entry].push(item);
      else mentions.push({ entry, item });
    }
  }
  mentions.sort(
    ({ entry: a }, { entry: b }) =>
      a.family - b.family || (a.value === b.value ? a.length - b.length : a.value < b.value ? -1 : 1),
  );

  for (const nested of nest(mentions, (outer, each) => outer.length <= each.length && contains(outer, each), budget)) {
    const { entry, around, inner } = nested;
    const value = firstGap(entry, inner);
    if (value === undefined || around.some(({ role }) => role === 'unreachable')) continue;
    const address = { family: entry.family, value, host: entry.host };
    const internet = !around.some(
      ({ role, entry }) => role === 'intranet' || (role === 'boundary' && entry.length > 0),
    );
    const words = internet ? (['anywhere', 'internet'] as const) : (['anywhere'] as const);
    yield region(
      { event, address, port: 0 },
      [...words],
      wide.anywhere.concat(internet ? wide.internet : []),
      nested,
      settings,
    );
  }
}

function narrowed(item: RuleItem, object: { peers: Peer[] } | { paths: string[] }): RuleItem {
  return { ...item, rule: { ...item.rule, ...object } as Rule };
}

function region<Entry extends Range | string>(
  action: Action,
  chain: (Peer | string)[],
  items: RuleItem[],
  { around, outer }: Nested<Entry>,
  settings: SiteSettings,
): Region {
  const resources: Resource[] = [];
  const intranet: Range[] = [];
  for (const { entry, item, resource, role } of around) {
    if (item) items.push(item);
    if (resource) resources.push(resource);
    if (role === 'intranet') intranet.push(entry as Range);
    if (role !== 'boundary') chain.push(entry);
  }
  const innermost = around.length === outer + 1 && outer > 0 ? around[outer]?.item : undefined;
  const { mode, timezone, nat64, dns } = settings;
  return { action, chain, items, innermost, settings: { mode, timezone, intranet, nat64, resources, dns } };
}

interface Nested<Entry> {
  readonly entry: Entry;
  /** The mentions of this entry and of all that contain it. */
  readonly around: Mention<Entry>[];
  /** How many of those belong to wider entries. */
  readonly outer: number;
  /** The widest entries within it, in order. */
  readonly inner: Entry[];
}

/** Takes mentions sorted with each entry before those within it. Gives each distinct entry once, in that order. */
function nest<Entry>(
  mentions: readonly Mention<Entry>[],
  holds: (outer: Entry, inner: Entry) => boolean,
  budget: Budget,
): Nested<Entry>[] {
  const all: Nested<Entry>[] = [];
  const open: Nested<Entry>[] = [];
  for (const mention of mentions) {
    let outer = open.at(-1);
    for (; outer && !holds(outer.entry, mention.entry); outer = open.at(-1)) open.pop();
    if (outer && holds(mention.entry, outer.entry)) {
      outer.around.push(mention);
    } else {
      outer?.inner.push(mention.entry);
      const wider = outer?.around ?? [];
      budget.spend(wider.length / 4);
      const nested = { entry: mention.entry, around: wider.concat(mention), outer: wider.length, inner: [] };
      open.push(nested);
      all.push(nested);
    }
  }
  return all;
}

/** The lowest address of a range that none of the ranges within it holds. */
function firstGap(range: Range, inner: readonly Range[]): bigint | undefined {
  if (inner.length === 0) return range.value;
  const end = (each: Range): bigint => each.value + (1n << BigInt(widthOf(each) - each.length));
  let next = range.value;
  for (const each of inner) if (each.value === next) next = end(each);
  return next < end(range) ? next : undefined;
}
