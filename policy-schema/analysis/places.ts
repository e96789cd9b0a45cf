/**
 * Cuts all possible targets into places, such that the same rule entries and resources contain every target of a
 * place. One target then speaks for them all. Ranges and paths nest, so there are no more places than entries.
 */
import { contains, widthOf } from '../language/address.js';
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

/** Which of the lists under study a rule is in. */
export type Side = 'admin' | 'before' | 'after';

/** A rule as it bears on one place: `rule` is `whole` cut down to one entry, which decides just as the whole would. */
export interface Item {
  readonly side: Side;
  readonly whole: Rule;
  readonly rule: Rule;
}

export interface Place {
  /** Its port, protocol and socket type are still to be chosen. */
  readonly action: Action;
  /** What contains it, from the widest: peers, paths, or the number of a family or a capability. */
  readonly chain: readonly (Peer | string | number)[];
  readonly items: readonly Item[];
  /** The item that names this place itself, if just one does. The others name something wider. */
  readonly innermost?: Item;
  /** With only the resources and intranet ranges that contain it. */
  readonly settings: SiteSettings;
}

/** One mention of a range or a path. */
interface Mark<Entry> {
  readonly entry: Entry;
  readonly item?: Item;
  readonly resource?: Resource;
  readonly role?: 'intranet' | 'boundary' | 'unreachable';
}

export function placesOf(
  event: EventName,
  items: readonly Item[],
  settings: SiteSettings,
  budget: Budget,
): Iterable<Place> {
  switch (event) {
    case 'connect':
    case 'listen':
      return networkPlaces(event, items, settings, budget);
    case 'read':
    case 'write':
    case 'exec':
      return filePlaces(event, items, settings, budget);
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

function* filePlaces(
  event: FileEvent,
  items: readonly Item[],
  settings: SiteSettings,
  budget: Budget,
): Generator<Place> {
  const marks: Mark<string>[] = [{ entry: '/' }];
  for (const item of items) {
    const paths = 'paths' in item.rule ? item.rule.paths : [];
    for (const entry of paths)
      marks.push({ entry, item: paths.length > 1 ? narrowed(item, { paths: [entry] }) : item });
  }
  for (const { name, paths } of settings.resources) {
    for (const entry of paths) marks.push({ entry, resource: { name, ranges: [], paths: [entry] } });
  }
  // With the separator as the lowest character, everything beneath a directory sorts straight after it.
  const keyed = marks.map((mark) => ({ mark, key: mark.entry.replaceAll('/', '\0') }));
  const sorted = keyed.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key))).map(({ mark }) => mark);
  for (const nested of nest(sorted, (outer, inner) => isBeneath(inner, outer), budget)) {
    yield place({ event, path: nested.entry }, [], [], nested, settings);
  }
}

function* networkPlaces(
  event: NetworkEvent,
  items: readonly Item[],
  settings: SiteSettings,
  budget: Budget,
): Generator<Place> {
  const everything = (length: (family: 4 | 6) => number): Range[] =>
    ([4, 6] as const).map((family) => ({ family, value: 0n, length: length(family) }));
  const judgedAsOthers = [
    ...embeddedRanges(settings).map(({ range }) => range),
    ...everything((family) => widthOf({ family })),
  ];
  const marks: Mark<Range>[] = [
    ...[...everything(() => 0), ...NEVER_INTERNET].map((entry) => ({ entry, role: 'boundary' as const })),
    ...judgedAsOthers.map((entry) => ({ entry, role: 'unreachable' as const })),
    ...settings.intranet.map((entry) => ({ entry, role: 'intranet' as const })),
    ...settings.resources.flatMap(({ name, ranges }) =>
      ranges.map((entry) => ({ entry, resource: { name, ranges: [entry], paths: [] } })),
    ),
  ];
  const wide = { anywhere: [] as Item[], internet: [] as Item[] };
  for (const whole of items) {
    const peers = 'peers' in whole.rule ? whole.rule.peers : [];
    for (const entry of peers) {
      const item = peers.length > 1 ? narrowed(whole, { peers: [entry] }) : whole;
      if (typeof entry === 'string') wide[entry].push(item);
      else marks.push({ entry, item });
    }
  }
  marks.sort(
    ({ entry: a }, { entry: b }) =>
      a.family - b.family || (a.value === b.value ? a.length - b.length : a.value < b.value ? -1 : 1),
  );

  for (const nested of nest(marks, (outer, each) => outer.length <= each.length && contains(outer, each), budget)) {
    const { entry, around, inner } = nested;
    const value = firstGap(entry, inner);
    if (value === undefined || around.some(({ role }) => role === 'unreachable')) continue;
    const address = { family: entry.family, value, host: entry.host };
    const internet = !around.some(
      ({ role, entry }) => role === 'intranet' || (role === 'boundary' && entry.length > 0),
    );
    const words = internet ? (['anywhere', 'internet'] as const) : (['anywhere'] as const);
    yield place(
      { event, address, port: 0 },
      [...words],
      wide.anywhere.concat(internet ? wide.internet : []),
      nested,
      settings,
    );
  }
}

function narrowed(item: Item, object: { peers: Peer[] } | { paths: string[] }): Item {
  return { ...item, rule: { ...item.rule, ...object } as Rule };
}

function place<Entry extends Range | string>(
  action: Action,
  chain: (Peer | string)[],
  items: Item[],
  { around, outer }: Nested<Entry>,
  settings: SiteSettings,
): Place {
  const resources: Resource[] = [];
  const intranet: Range[] = [];
  for (const { entry, item, resource, role } of around) {
    if (item) items.push(item);
    if (resource) resources.push(resource);
    if (role === 'intranet') intranet.push(entry as Range);
    if (role !== 'boundary') chain.push(entry);
  }
  const innermost = around.length === outer + 1 && outer > 0 ? around[outer]?.item : undefined;
  const { mode, timezone, nat64 } = settings;
  return { action, chain, items, innermost, settings: { mode, timezone, intranet, nat64, resources } };
}

interface Nested<Entry> {
  readonly entry: Entry;
  /** The marks of this entry and of all that contain it. */
  readonly around: Mark<Entry>[];
  /** How many of those belong to wider entries. */
  readonly outer: number;
  /** The widest entries within it, in order. */
  readonly inner: Entry[];
}

/** Takes marks sorted with each entry before those within it. Gives each distinct entry once, in that order. */
function nest<Entry>(
  marks: readonly Mark<Entry>[],
  holds: (outer: Entry, inner: Entry) => boolean,
  budget: Budget,
): Nested<Entry>[] {
  const all: Nested<Entry>[] = [];
  const open: Nested<Entry>[] = [];
  for (const mark of marks) {
    let outer = open.at(-1);
    for (; outer && !holds(outer.entry, mark.entry); outer = open.at(-1)) open.pop();
    if (outer && holds(mark.entry, outer.entry)) {
      outer.around.push(mark);
    } else {
      outer?.inner.push(mark.entry);
      const wider = outer?.around ?? [];
      budget.spend(wider.length / 4);
      const nested = { entry: mark.entry, around: wider.concat(mark), outer: wider.length, inner: [] };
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
