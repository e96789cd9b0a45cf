/** Cuts each address family into intervals, inside which every address has the same chains. */
import {
  embeddedRanges,
  EXACT,
  isHostName,
  judgedAddress,
  narrownessOf,
  NEVER_INTERNET,
  type NetworkRule,
  type Peer,
  type Range,
  type SiteSettings,
} from '../../policy-schema/index.js';
import { RECORD } from '../layout.js';
import { type Encoded, extendChain, onlyOnInternet } from './chains.js';
import type { LookedUpAddresses } from './look-ups.js';
import type { Pages, TreeRecord } from './pages.js';

const EVENTS = ['connect', 'listen'] as const;

/** Something that is true of a range. */
interface Mark {
  readonly range: Range;
  readonly rule?: Encoded;
  /** For an address that a pattern stands for. Such a rule is wider than one for the address itself. */
  readonly narrowness?: number;
  readonly isResource?: boolean;
  readonly flags?: number;
  readonly shift?: number;
}

interface Region extends Omit<TreeRecord, 'key'> {
  readonly end: bigint;
}

export function addressRecords(
  pages: Pages,
  family: 4 | 6,
  rules: readonly Encoded<NetworkRule>[],
  settings: SiteSettings,
  lookedUp: LookedUpAddresses,
): TreeRecord[] {
  const bits = family === 4 ? 32 : 128;
  const everything: Range = { family, value: 0n, length: 0 };
  const marks = marksOf(everything, rules, settings, lookedUp).sort(
    ({ range: a }, { range: b }) => Number(a.value > b.value) - Number(a.value < b.value) || a.length - b.length,
  );

  const records: TreeRecord[] = [];
  const open: Region[] = [];
  const startInterval = (key: bigint): void => {
    const region = open.at(-1);
    if (records.at(-1)?.key === key) records.pop();
    if (region && key < 1n << BigInt(bits)) records.push({ key, chains: region.chains, flags: region.flags });
  };
  const closeUpTo = (address: bigint): void => {
    for (let region; (region = open.at(-1)) && region.end <= address;) {
      open.pop();
      startInterval(region.end);
    }
  };

  for (const [range, group] of byRange(marks)) {
    closeUpTo(range.value);
    const wider = open.at(-1);
    const patterns = patternsIn(group);
    const chains = EVENTS.map((event, index) => {
      const rulesAt = (wanted: number): Encoded[] =>
        group.flatMap(({ rule, narrowness = EXACT }) =>
          rule?.rule.event === event && narrowness === wanted ? [rule] : [],
        );
      const chain = extendChain(
        pages,
        patterns.reduce((head, narrowness) => extendChain(pages, head, rulesAt(narrowness)), wider?.chains[index] ?? 0),
        rulesAt(EXACT),
        group.some(({ isResource }) => isResource),
      );
      // `internet` ranks just above the first group, which is everything.
      return wider ? chain : extendChain(pages, chain, naming('internet', event, rules).map(onlyOnInternet));
    });
    const shift = group.find((mark) => mark.shift !== undefined)?.shift ?? wider?.chains[2] ?? 0;
    const flags = group.reduce((all, mark) => all | (mark.flags ?? 0), wider?.flags ?? 0);
    open.push({ end: range.value + (1n << BigInt(bits - range.length)), chains: chains.concat(shift), flags });
    startInterval(range.value);
  }
  closeUpTo(1n << BigInt(bits));
  return withUnspecifiedAs(judgedAddress(everything, settings).value, records);
}

/**
 * The chain for listen(), where no peer is known yet: each rule that admits some peer overrides those that refuse all.
 */
export function anySourceChain(pages: Pages, rules: readonly Encoded<NetworkRule>[]): number {
  const openers = rules.filter(({ rule }) => rule.event === 'listen' && rule.verdict !== 'deny');
  return extendChain(pages, extendChain(pages, 0, naming('anywhere', 'listen', rules)), openers);
}

function naming(peer: Peer, event: NetworkRule['event'], rules: readonly Encoded<NetworkRule>[]): Encoded[] {
  return rules.filter(({ rule }) => rule.event === event && rule.peers.includes(peer));
}

/** How narrow the patterns among the marks are, from the widest. */
function patternsIn(marks: readonly Mark[]): number[] {
  const patterns = marks.filter(({ narrowness = EXACT }) => narrowness < EXACT);
  return patterns.length === 0
    ? []
    : [...new Set(patterns.map(({ narrowness = 0 }) => narrowness))].sort((a, b) => a - b);
}

function marksOf(
  everything: Range,
  rules: readonly Encoded<NetworkRule>[],
  settings: SiteSettings,
  lookedUp: LookedUpAddresses,
): Mark[] {
  const marks: Mark[] = [
    { range: everything },
    ...[...NEVER_INTERNET, ...settings.intranet].map((range) => ({ range, flags: RECORD.NOT_INTERNET })),
    ...settings.resources.flatMap(({ ranges }) => ranges.map((range) => ({ range, isResource: true }))),
    ...embeddedRanges(settings).map(({ range, offset, inverted }) => ({
      range,
      flags: RECORD.EMBEDS | (inverted ? RECORD.INVERTED : 0),
      shift: 96 - offset,
    })),
  ];
  for (const rule of rules) {
    for (const peer of rule.rule.peers) {
      if (isHostName(peer))
        for (const range of lookedUp.rangesOf(peer, rule)) marks.push({ range, rule, narrowness: narrownessOf(peer) });
      else if (peer !== 'internet') marks.push({ range: peer === 'anywhere' ? everything : peer, rule });
    }
  }
  return marks.filter(({ range }) => range.family === everything.family);
}

function* byRange(sorted: readonly Mark[]): Generator<[Range, Mark[]]> {
  let current: [Range, Mark[]] | undefined;
  for (const mark of sorted) {
    if (current?.[0].value === mark.range.value && current[0].length === mark.range.length) {
      current[1].push(mark);
      continue;
    }
    if (current) yield current;
    current = [mark.range, [mark]];
  }
  if (current) yield current;
}

function withUnspecifiedAs(localhost: bigint, records: readonly TreeRecord[]): TreeRecord[] {
  const at = (address: bigint, key: bigint): TreeRecord => ({
    chains: [],
    flags: 0,
    ...records.findLast((record) => record.key <= address),
    key,
  });
  return [at(localhost, 0n), at(1n, 1n), ...records.filter(({ key }) => key > 1n)];
}
