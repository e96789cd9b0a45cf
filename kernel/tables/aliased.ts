/**
 * Chains for a place that rules reach under more than one name.
 *
 * An ordinary chain lets any deeper rule be an exception to any wider one. Here that would let a grant under one name
 * undo a denial or open a resource under another, so the chain is worked out from the paths as they were written:
 * a rule is an exception only to what it was written beneath, and a resource opens only to a grant written within it.
 *
 * Whatever holds for every caller is decided here. A rule with conditions gets a probe, an entry that sets a fact of
 * its
 * own when it matches, and the entries that it is an exception to are skipped on that fact. The default denial becomes
 * a gate, an entry that denies unless a rule that may open the place has matched.
 */
import { depthOf, type FileEvent, isBeneath } from '../../policy-schema/index.js';
import { ENUMS, FACT, LIMITS, STRUCTS } from '../layout.js';
import { type Encoded, fact, marker, subjectOf, type TableLayer, verdictFact, VERDICTS } from './chains.js';
import { movedWith, type PathMark, WrittenMarks, writtenPath } from './marks.js';
import type { Pages } from './pages.js';

export interface ChainContext {
  /** Everything is denied by default. */
  readonly strict: boolean;
  /** The number of ceilings on the token's layer. */
  readonly ceilings: number;
}

/** Rules that differ only in their conditions, and so are exceptions to the same rules. */
interface Group extends PathMark {
  /** The group's first rule. */
  readonly rule: Encoded;
  readonly members: Encoded[];
  /** Written above a grant that leads here, and not above this place. */
  readonly carried: boolean;
}

const { entry: ENTRY } = STRUCTS;
/** A file has no protocol or socket type, which leaves these facts free for probes. */
const SPARE_FACTS = [
  ...ENUMS.PROTOCOL.map((_, number) => fact(FACT.PROTOCOL + number)),
  ...Array.from({ length: 16 }, (_, type) => fact(FACT.TYPE + type)),
];
/** pulsek sets this to pass over a user's own rules while they run a setuid program. */
const USER_RULES_OFF = fact(FACT.COVERED + ENUMS.LAYER.indexOf('user') * LIMITS.CLASSES);

export class AliasedChains {
  #written: WrittenMarks | undefined;

  constructor(
    private readonly pages: Pages,
    private readonly all: readonly PathMark[],
    private readonly context: ChainContext,
  ) {}

  /** `marks` are the resources, and the rules for this event, at the place and above it. Returns the chain's head. */
  chain(event: FileEvent, marks: readonly PathMark[]): number {
    const resources = marks.filter(({ rule }) => !rule);
    const closed = this.context.strict || resources.length > 0;
    const groups = [...grouped(marks, false), ...grouped(this.#carried(event, marks, closed), true)].filter(
      (group) => !resources.some((resource) => isShutOut(group, resource)),
    );
    const probes = new Probes();
    const verdicts = [...(closed ? this.#gates(groups, resources, probes) : []), ...decidingEntries(groups, probes)];
    const entries = [...(resources.length > 0 ? [marker(fact(FACT.CLOSED))] : []), ...probes.entries, ...verdicts];
    return entries.reduceRight((next, each) => this.pages.addEntries(each, next), 0);
  }

  /** A grant must give no more at an alias than at its written path, so the rules written above it apply here too. */
  #carried(event: FileEvent, marks: readonly PathMark[], closed: boolean): PathMark[] {
    const present = new Set(marks);
    const carried = new Set<PathMark>();
    for (const grant of marks) {
      if (grant.written === undefined || !grant.rule || !mayOpen(grant)) continue;
      this.#written ??= new WrittenMarks(this.all.filter(({ written }) => written === undefined));
      for (const mark of this.#written.around(grant.written)) {
        if (mark.rule?.rule.event !== event || present.has(mark) || mark.rule.rule.answer) continue;
        const hasCome = marks.some(({ rule, written }) => rule === mark.rule && written === mark.path);
        if (!hasCome && limits(mark.rule, grant.rule, closed)) carried.add(mark);
      }
    }
    return [...carried];
  }

  #gates(groups: readonly Group[], resources: readonly PathMark[], probes: Probes): Buffer[] {
    const deepest = Math.max(...resources.map(({ path }) => depthOf(path)));
    const narrowest = resources.filter(({ path }) => depthOf(path) === deepest);
    // Two resources can be one place, and then each must be granted, under any of its own paths.
    const needs = [...new Set(narrowest.map(({ resource }) => resource))].map((name) =>
      narrowest.filter(({ resource }) => resource === name).map(writtenPath),
    );
    const ceilings = Array.from({ length: this.context.ceilings }, (_, ceiling) => ['granted', ceiling] as const);
    const sides: (readonly [TableLayer, number?])[] = [['granted'], ['without-token'], ...ceilings];
    return sides.flatMap(([layer, ceiling]) =>
      (needs.length > 0 ? needs : [['/']]).flatMap((paths) => {
        const openers = groups.filter(
          (group) =>
            (group.rule.layer === 'admin' || (group.rule.layer === layer && group.rule.ceiling === ceiling)) &&
            !group.carried &&
            mayOpen(group) &&
            paths.some((path) => isBeneath(writtenPath(group), path)),
        );
        const unless = probes.anyOf(openers);
        return unless === 'always' ? [] : [marker(verdictFact(layer, 'deny'), unless)];
      }),
    );
  }
}

function mayOpen({ rule, untrusted }: PathMark): boolean {
  return rule !== undefined && rule.rule.verdict !== 'deny' && !rule.rule.answer && !untrusted;
}

/** Outside its own layer, a grant matters only where it lifts the default. */
function limits(rule: Encoded, grant: Encoded, closed: boolean): boolean {
  if (rule.layer === grant.layer) return grant.ceiling === undefined || grant.ceiling === rule.ceiling;
  const layers = [rule.layer, grant.layer];
  return closed && layers.includes('admin') && !layers.includes('user');
}

function grouped(marks: readonly PathMark[], carried: boolean): Group[] {
  const groups = new Map<string, Group>();
  for (const mark of marks) {
    const { rule, path, written, untrusted } = mark;
    if (!rule) continue;
    const kind = [rule.layer, rule.ceiling, rule.order, rule.nonOverridable, rule.covers, rule.rule.answer, untrusted];
    const key = [...kind, path, written].join('\0');
    const group = groups.get(key);
    if (group) group.members.push(rule);
    else groups.set(key, { ...mark, rule, members: [rule], carried });
  }
  return [...groups.values()];
}

function isShutOut(group: Group, resource: PathMark): boolean {
  const [wide, narrow] = [writtenPath(group), writtenPath(resource)];
  const { layer, rule } = group.rule;
  return layer !== 'user' && rule.verdict !== 'deny' && wide !== narrow && isBeneath(narrow, wide);
}

function isException(narrow: Group, wide: Group): boolean {
  const [ours, theirs] = [narrow.rule, wide.rule];
  const closer = subjectOf(ours.rule) - subjectOf(theirs.rule);
  if (ours.layer !== theirs.layer || closer < 0 || ours.covers === false) return false;
  if (ours.rule.answer) return theirs.rule.verdict === 'ask' && (wide.carried || isBeneath(narrow.path, wide.path));
  if (ours.ceiling !== theirs.ceiling || (theirs.nonOverridable && ours.rule.pid === undefined)) return false;
  const [inner, outer] = [writtenPath(narrow), writtenPath(wide)];
  if (!isBeneath(inner, outer) || (inner === outer && closer === 0)) return false;
  return narrow.carried ? wide.carried : !narrow.untrusted || (!wide.carried && movedWith(narrow, wide));
}

/** The entries that give verdicts. pulsek reports the last match in each slot, so the strictest come last. */
function decidingEntries(groups: readonly Group[], probes: Probes): Buffer[] {
  const rank = ({ rule }: Group): number =>
    2 * VERDICTS.indexOf(rule.rule.verdict) + Number(rule.ceiling === undefined);
  return groups
    .filter((group) => group.rule.rule.verdict !== 'allow' || (group.rule.ceiling === undefined && !group.carried))
    .sort((a, b) => rank(a) - rank(b))
    .flatMap((group) => {
      const { layer, rule } = group.rule;
      const unless = probes.anyOf(groups.filter((other) => isException(other, group)));
      if (unless === 'always') return [];
      const skipped = unless | (layer === 'user' ? USER_RULES_OFF : 0n);
      return group.members.toReversed().map((each) => rewritten(each, verdictFact(layer, rule.verdict), skipped, true));
    });
}

class Probes {
  readonly entries: Buffer[] = [];
  readonly #facts = new Map<Group, bigint>();

  /** The facts that show a match in one of the groups. Once facts run out a group never matches, which only restricts. */
  anyOf(groups: readonly Group[]): bigint | 'always' {
    const isPlain = ({ rule }: Encoded): boolean => subjectOf(rule) === 0 && !rule.when;
    if (groups.some(({ members }) => members.some(isPlain))) return 'always';
    return groups.reduce((facts, group) => facts | this.#factOf(group), 0n);
  }

  #factOf(group: Group): bigint {
    const known = this.#facts.get(group);
    const spare = SPARE_FACTS[this.#facts.size];
    if (known !== undefined || spare === undefined) return known ?? 0n;
    this.#facts.set(group, spare);
    // The probe keeps the allow, by which pulsek knows to skip an outer launch's rule. In the user's layer it is inert.
    const sets = spare | (group.rule.rule.verdict === 'allow' ? verdictFact('user', 'allow') : 0n);
    for (const each of group.members) this.entries.push(rewritten(each, sets, 0n, false));
    return spare;
  }
}

function rewritten(rule: Encoded, sets: bigint, unless: bigint, reported: boolean): Buffer {
  const entries = Buffer.from(rule.entries);
  for (let at = 0; at < entries.length; at += ENTRY.size) {
    entries.writeBigUInt64LE(sets, at + ENTRY.sets);
    entries.writeBigUInt64LE(unless, at + ENTRY.unless);
    if (!reported) entries.writeUInt8(LIMITS.SLOTS, at + ENTRY.slot);
  }
  return entries;
}
